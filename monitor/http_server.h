// A small read-only HTTP server on the control loop. It limits the size of a request, the number of connections, and
// the time that a request may take.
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
  std::string token;  // From an "Authorization: Bearer" header, or the password of an "Authorization: Basic" header.
};

// A streaming response, which continues until the client disconnects. The object is then destroyed.
class HttpStream {
 public:
  virtual ~HttpStream() = default;
  // Returns false, and discards the text, if the client has too much unread data.
  virtual bool write(std::string_view text) = 0;
};

struct HttpResponse {
  unsigned status = 200;
  std::string body;
  std::string_view content_type = "text/plain; charset=utf-8";
  std::function<void(std::weak_ptr<HttpStream>)> stream;  // If set, the response is streamed, and `body` is its start.
  bool asks_for_password = false;                         // With status 401, makes a browser prompt for a password.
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
