// A small read-only HTTP server on the control loop. Requests, connections and the time they may take are all bounded.
#pragma once

#include <functional>
#include <map>
#include <memory>

#include "transports/io/tcp_sockets.h"

namespace canroute {

struct HttpRequest {
  std::string path;
  std::map<std::string, std::string> query;
  std::string host;
  std::string token;  // From a Bearer header, or the password of a Basic one.
};

// A response without end, until the client leaves. Then it is destroyed.
class HttpStream {
 public:
  virtual ~HttpStream() = default;
  // False if the client is too far behind to take this.
  virtual bool write(std::string_view text) = 0;
};

struct HttpResponse {
  unsigned status = 200;
  std::string body;
  std::string_view content_type = "text/plain; charset=utf-8";
  std::function<void(std::weak_ptr<HttpStream>)> stream;  // If set, the body is only the start.
  bool asks_for_password = false;                         // With status 401, has a browser ask the user.
};

class HttpServer {
 public:
  using Handler = std::function<HttpResponse(const HttpRequest&)>;

  HttpServer(ControlLoop& loop, std::unique_ptr<TcpAcceptor> acceptor, std::vector<Network> allow, Handler handler);
  ~HttpServer();

  // See TcpAcceptor::start().
  void start(Journal& journal, std::function<void()> on_listening);

 private:
  class Client;
  void serve(Descriptor socket, const Address& peer);

  ControlLoop& loop_;
  std::unique_ptr<TcpAcceptor> acceptor_;
  std::vector<Network> allow_;
  Handler handler_;
  std::vector<std::weak_ptr<Client>> clients_;
};

}  // namespace canroute
