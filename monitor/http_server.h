// A small read-only HTTP server on the control loop. Requests, connections and the time they may take are all bounded.
#pragma once

#include <functional>
#include <map>
#include <memory>

#include "transports/io/event_loop.h"
#include "transports/io/listen_sockets.h"

namespace boost::asio {
class io_context;
}

namespace canroute {

// The control thread's loop, together with the Asio context that HTTP runs in.
class ControlLoop final : public EventLoop {
 public:
  ControlLoop();
  ~ControlLoop();
  void run_with_http();
  boost::asio::io_context& context() { return *context_; }

 private:
  std::unique_ptr<boost::asio::io_context> context_;
};

struct HttpRequest {
  std::string path;
  std::map<std::string, std::string> query;
  std::string host;
  std::string authorization;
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
};

class HttpServer {
 public:
  using Handler = std::function<HttpResponse(const HttpRequest&)>;

  HttpServer(ControlLoop& loop, BoundSocket socket, std::vector<Network> allow, Handler handler);
  ~HttpServer();

 private:
  class Client;
  void accept_one();

  ControlLoop& loop_;
  BoundSocket socket_;
  std::vector<Network> allow_;
  Handler handler_;
  std::unique_ptr<Watch> watch_;
  Timer pause_;
  std::vector<std::weak_ptr<Client>> clients_;
};

}  // namespace canroute
