#include "transports/io/tcp_sockets.h"

#include <boost/asio/io_context.hpp>
#include <boost/asio/ip/tcp.hpp>
#include <cstring>

namespace canroute {
namespace {

using boost::asio::ip::tcp;

Descriptor release_socket(tcp::socket& socket) {
  boost::system::error_code ignored;
  socket.native_non_blocking(true, ignored);
  return Descriptor(socket.release(ignored));
}

}  // namespace

struct TcpAcceptor::Accepting {
  Accepting(ControlLoop& loop, const BoundSocket& socket)
      : acceptor(loop.context(), socket.family == AF_INET ? tcp::v4() : tcp::v6(), socket.own.get()) {}
  ~Accepting() {
    boost::system::error_code ignored;
    acceptor.release(ignored);
  }
  tcp::acceptor acceptor;
  tcp::endpoint peer;
};

TcpAcceptor::TcpAcceptor(ControlLoop& loop, ListenSockets& sockets, const Endpoint& endpoint)
    : loop_(loop),
      address_(loop, sockets, endpoint, SOCK_STREAM),
      socket_(address_.take()),
      pause_(loop, [this] { accept_next(); }) {}

TcpAcceptor::~TcpAcceptor() = default;

void TcpAcceptor::start(Journal& journal, std::function<void()> on_listening, OnSocket on_socket) {
  on_socket_ = std::move(on_socket);
  if (socket_) {
    on_listening();
    return listen();
  }
  address_.keep_trying(journal, [this, on_listening = std::move(on_listening)](BoundSocket socket) {
    socket_ = std::move(socket);
    on_listening();
    listen();
  });
}

void TcpAcceptor::stop() {
  address_.stop_trying();
  pause_.cancel();
  accepting_.reset();
}

void TcpAcceptor::listen() {
  accepting_ = std::make_shared<Accepting>(loop_, socket_.value());
  accept_next();
}

void TcpAcceptor::accept_next() {
  accepting_->acceptor.async_accept(
      accepting_->peer, [this, weak = std::weak_ptr(accepting_)](boost::system::error_code error, tcp::socket socket) {
        if (weak.expired()) return;
        if (error) {
          // Out of descriptors or memory. The listening socket stays readable, so retrying at once would spin.
          pause_.after(1s);
          return on_socket_(Descriptor(), {}, error.message());
        }
        const Address peer = Address::from(accepting_->peer.data());
        accept_next();
        on_socket_(release_socket(socket), peer, "");
      });
}

struct TcpConnector::Connecting {
  tcp::socket socket;
};

TcpConnector::TcpConnector(ControlLoop& loop, const Address& address, OnSocket done)
    : connecting_(std::make_shared<Connecting>(Connecting{tcp::socket(loop.context())})) {
  const SocketAddress remote = address.for_socket(address.family());
  tcp::endpoint endpoint;
  std::memcpy(endpoint.data(), remote.get(), remote.size);
  connecting_->socket.async_connect(
      endpoint, [weak = std::weak_ptr(connecting_), address, done = std::move(done)](boost::system::error_code error) {
        const auto connecting = weak.lock();
        if (!connecting) return;
        error ? done(Descriptor(), address, error.message()) : done(release_socket(connecting->socket), address, "");
      });
}

TcpConnector::~TcpConnector() = default;

}  // namespace canroute
