#include "monitor/http_server.h"

#include <netinet/tcp.h>

#include <boost/asio/io_context.hpp>
#include <boost/asio/ip/tcp.hpp>
#include <boost/asio/steady_timer.hpp>
#include <boost/asio/write.hpp>
#include <boost/beast/core/detail/base64.hpp>
#include <boost/beast/core/flat_buffer.hpp>
#include <boost/beast/http.hpp>
#include <optional>
#include <sstream>

#include "text/text.h"

namespace canroute {
namespace {

namespace asio = boost::asio;
namespace http = boost::beast::http;

constexpr std::size_t kMaxHttpClients = 64;
constexpr std::uint32_t kMaxRequestSize = 8192;
constexpr std::size_t kMaxStreamBacklog = std::size_t{4} << 20U;
constexpr Duration kClientTimeout = 10s;

std::string percent_decoded(std::string_view text) {
  std::string result;
  for (; !text.empty(); text.remove_prefix(1)) {
    std::array<std::uint8_t, 1> byte{static_cast<std::uint8_t>(text[0])};
    if (text[0] == '%' && read_hex(text.substr(1, 2), byte) == 1) text.remove_prefix(2);
    result += static_cast<char>(byte[0]);
  }
  return result;
}

std::string token_of(std::string_view authorization) {
  namespace base64 = boost::beast::detail::base64;
  const std::string_view scheme = take_word(authorization);
  authorization = trim(authorization);
  if (equals_ignoring_case(scheme, "Bearer")) return std::string(authorization);
  if (!equals_ignoring_case(scheme, "Basic")) return "";
  std::string credentials(authorization.size() + 3, '\0');
  credentials.resize(base64::decode(credentials.data(), authorization.data(), authorization.size()).first);
  const std::size_t colon = credentials.find(':');
  return colon == std::string::npos ? "" : credentials.substr(colon + 1);
}

HttpRequest request_of(const http::request<http::empty_body>& message) {
  const std::string target(message.target());
  const std::size_t question = target.find('?');
  HttpRequest request{target.substr(0, question),
                      {},
                      std::string(message[http::field::host]),
                      token_of(message[http::field::authorization])};
  if (question == std::string::npos) return request;
  for (const std::string_view pair : split(std::string_view(target).substr(question + 1), '&')) {
    const std::size_t equals = std::min(pair.find('='), pair.size());
    request.query[percent_decoded(pair.substr(0, equals))] =
        percent_decoded(pair.substr(std::min(equals + 1, pair.size())));
  }
  return request;
}

std::string header_text(const HttpResponse& response, bool keep_alive) {
  http::response<http::empty_body> head(static_cast<http::status>(response.status), 11);
  head.set(http::field::content_type, std::string(response.content_type));
  head.set(http::field::cache_control, "no-store");
  head.set("X-Content-Type-Options", "nosniff");
  head.set("Content-Security-Policy", "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'");
  if (response.status == 405) head.set(http::field::allow, "GET, HEAD");
  if (response.status == 401) head.set(http::field::www_authenticate, "Bearer");
  if (response.asks_for_password) head.insert(http::field::www_authenticate, "Basic realm=\"canroute\"");
  if (!response.stream) head.content_length(response.body.size());
  head.keep_alive(keep_alive);
  std::ostringstream text;
  text << head.base();
  return text.str();
}

}  // namespace

class HttpServer::Client final : public HttpStream, public std::enable_shared_from_this<Client> {
 public:
  // The socket is declared as IPv6 even if it is IPv4. Asio uses the family only in calls that we do not make.
  Client(HttpServer& server, int fd)
      : server_(server), socket_(server.loop_.context(), asio::ip::tcp::v6(), fd), deadline_(server.loop_.context()) {}

  void read_request() {
    set_deadline();
    http::request_parser<http::empty_body>& parser = parser_.emplace();
    parser.header_limit(kMaxRequestSize);
    http::async_read_header(socket_, buffer_, parser,
                            [self = shared_from_this(), &parser](boost::system::error_code error, std::size_t) {
                              self->answer(error, parser);
                            });
  }

  bool write(std::string_view text) override {
    if (waiting_.size() > kMaxStreamBacklog) return false;
    waiting_ += text;
    if (sending_.empty()) send();
    return true;
  }

  void close() {
    boost::system::error_code ignored;
    socket_.close(ignored);
    deadline_.cancel();
  }

  [[nodiscard]] bool is_streaming() const { return streaming_; }
  [[nodiscard]] bool is_open() const { return socket_.is_open(); }

 private:
  void set_deadline() {
    deadline_.expires_after(kClientTimeout);
    deadline_.async_wait([weak = weak_from_this()](boost::system::error_code error) {
      if (const auto self = weak.lock(); self && !error) self->close();
    });
  }

  void answer(boost::system::error_code error, const http::request_parser<http::empty_body>& parser) {
    const bool is_protocol_error =
        error.category() == make_error_code(http::error::bad_method).category() && error != http::error::end_of_stream;
    if (!is_open() || (error && !is_protocol_error)) return close();
    const auto& message = parser.get();
    HttpResponse response;
    if (error) {
      response = {error == http::error::header_limit || error == http::error::buffer_overflow ? 431U : 400U,
                  "bad request\n"};
    } else if (message.method() != http::verb::get && message.method() != http::verb::head) {
      response = {405, "the monitor is read-only\n"};
    } else {
      response = server_.handler_(request_of(message));
    }
    const bool has_body = error || message.method() != http::verb::head;
    streaming_ = response.stream && has_body;
    keep_alive_ = !error && message.keep_alive() && parser.is_done() && !response.stream;
    write(header_text(response, keep_alive_) + (has_body ? response.body : ""));
    if (!streaming_) return;
    deadline_.cancel();
    response.stream(weak_from_this());
    socket_.async_wait(Socket::wait_read, [self = shared_from_this()](boost::system::error_code) { self->close(); });
  }

  void send() {
    if (waiting_.empty()) return;
    sending_ = std::exchange(waiting_, {});
    asio::async_write(socket_, asio::buffer(sending_),
                      [self = shared_from_this()](boost::system::error_code error, std::size_t) {
                        self->sending_.clear();
                        if (!error && self->streaming_) return self->send();
                        if (!error && self->keep_alive_) return self->read_request();
                        self->close();
                      });
  }

  using Socket = asio::basic_stream_socket<asio::ip::tcp, asio::io_context::executor_type>;
  HttpServer& server_;  // Not used once the socket is closed. The server's destructor closes every client.
  Socket socket_;
  asio::basic_waitable_timer<Clock, asio::wait_traits<Clock>, asio::io_context::executor_type> deadline_;
  boost::beast::flat_buffer buffer_{2 * std::size_t{kMaxRequestSize}};
  std::optional<http::request_parser<http::empty_body>> parser_;
  std::string sending_;
  std::string waiting_;
  bool keep_alive_ = false;
  bool streaming_ = false;
};

HttpServer::HttpServer(ControlLoop& loop, std::unique_ptr<TcpAcceptor> acceptor, std::vector<Network> allow,
                       Handler handler)
    : loop_(loop), acceptor_(std::move(acceptor)), allow_(std::move(allow)), handler_(std::move(handler)) {}

void HttpServer::start(Journal& journal, std::function<void()> on_listening) {
  acceptor_->start(journal, std::move(on_listening),
                   [this](Descriptor socket, const Address& peer, const std::string& /*problem*/) {
                     if (socket) serve(std::move(socket), peer);
                   });
}

HttpServer::~HttpServer() {
  for (const auto& weak : clients_) {
    if (const auto client = weak.lock()) client->close();
  }
}

void HttpServer::serve(Descriptor socket, const Address& peer) {
  if (!allows(allow_, peer)) return;
  set_option(socket.get(), IPPROTO_TCP, TCP_NODELAY, 1);
  const auto client = std::make_shared<Client>(*this, socket.release());
  std::erase_if(clients_, [](const auto& weak) { return weak.expired() || !weak.lock()->is_open(); });
  // At the limit, close the oldest client that is not streaming, so that stuck clients cannot lock a scraper out.
  const auto oldest = std::ranges::find_if(clients_, [](const auto& weak) { return !weak.lock()->is_streaming(); });
  if (clients_.size() >= kMaxHttpClients && oldest != clients_.end()) oldest->lock()->close();
  clients_.push_back(client);
  client->read_request();
}

}  // namespace canroute
