#include "transports/tunnel/tcp_setup.h"

#include <netinet/in.h>
#include <netinet/tcp.h>

#include "can/frame_text.h"
#include "transports/io/receive_batch.h"

namespace canroute {
namespace {

constexpr std::size_t kMaxHandshakes = 32;

// An idle link is probed each second, and given up when the time-out has passed without an answer.
void tune_tcp(int fd, Duration timeout) {
  const int seconds = static_cast<int>(std::chrono::ceil<std::chrono::seconds>(timeout).count());
  const int interval = std::max(1, seconds / 10);
  set_option(fd, IPPROTO_TCP, TCP_NODELAY, 1);
  set_option(fd, SOL_SOCKET, SO_KEEPALIVE, 1);
  set_option(fd, IPPROTO_TCP, TCP_KEEPIDLE, interval);
  set_option(fd, IPPROTO_TCP, TCP_KEEPINTVL, interval);
  set_option(fd, IPPROTO_TCP, TCP_KEEPCNT, std::max(1, seconds / interval - 1));
  ReceiveStamps::enable(fd);
}

}  // namespace

Handshake::Handshake(EventLoop& loop, const TcpSettings& settings, Descriptor socket, Address peer, OnStream done)
    : peer_(peer), done_(std::move(done)), deadline_(loop.scheduler(), [this, limit = settings.handshake_timeout] {
        finish("no answer within " + duration_text(limit));
      }) {
  tune_tcp(socket.get(), settings.tunnel.timeout);
  if (settings.tls) {
    stream_ = tls_ = settings.tls->wrap(std::move(socket));
  } else {
    stream_ = std::make_shared<Stream>(std::move(socket), true);
  }
  watch_
      .emplace(
          loop, stream_->fd(), [this] { advance(); }, [this] { advance(); })
      .want_write();
  deadline_.after(settings.handshake_timeout);
}

void Handshake::advance() {
  int error = 0;
  get_option(stream_->fd(), SOL_SOCKET, SO_ERROR, error);
  if (error != 0) return finish(error_text(error));
  const auto progress = tls_ ? tls_->shake_hands() : TlsStream::Progress::kDone;
  if (progress == TlsStream::Progress::kNeedsWrite && watch_) watch_->want_write();
  if (progress == TlsStream::Progress::kDone || progress == TlsStream::Progress::kFailed) finish(stream_->problem());
}

void Handshake::finish(std::string problem) {
  watch_.reset();
  deadline_.cancel();
  tls_.reset();
  if (!problem.empty()) stream_.reset();
  const OnStream done = std::move(done_);
  const Address peer = peer_;
  done(std::move(stream_), peer, std::move(problem));
}

Acceptor::Acceptor(EventLoop& loop, const TcpSettings& settings, BoundSocket socket, OnStream on_stream)
    : loop_(loop),
      settings_(settings),
      socket_(std::move(socket)),
      on_stream_(std::move(on_stream)),
      pause_(loop.scheduler(), [this] { start(); }) {}

void Acceptor::start() {
  watch_.emplace(loop_, socket_.own.get(), [this] { accept_one(); });
}

void Acceptor::accept_one() {
  SocketAddress from;
  Descriptor socket(accept4(socket_.own.get(), from.get(), &from.size, SOCK_NONBLOCK | SOCK_CLOEXEC));
  if (!socket) {
    if (errno == EAGAIN || errno == ECONNABORTED) return;
    // Out of descriptors or memory. The listener stays readable, so watching it would spin.
    on_stream_(nullptr, {}, error_text());
    watch_.reset();
    return pause_.after(1s);
  }
  const Address peer = Address::from(from.get());
  if (!allows(settings_.tunnel.allow, peer)) return on_stream_(nullptr, peer, "it is not in 'allow'");
  // The oldest gives way, so that idle connections cannot keep a real peer out.
  if (handshakes_.size() == kMaxHandshakes) {
    handshakes_.pop_front();
    on_stream_(nullptr, {}, "too many handshakes are under way");
  }
  const auto place = handshakes_.emplace(handshakes_.end());
  place->emplace(loop_, settings_, std::move(socket), peer,
                 [this, place](auto stream, const Address& address, const std::string& problem) {
                   handshakes_.erase(place);
                   on_stream_(std::move(stream), address, problem);
                 });
}

Dialer::Dialer(EventLoop& loop, const TcpSettings& settings, Endpoint target, OnStream on_stream)
    : loop_(loop),
      settings_(settings),
      target_(std::move(target)),
      on_stream_(std::move(on_stream)),
      resolver_(loop),
      timer_(loop.scheduler(), [this] { dial(); }) {}

void Dialer::dial() {
  resolver_.look_up(target_, [this](const Resolution& resolution) {
    untried_.assign(resolution.addresses.rbegin(), resolution.addresses.rend());
    try_next(resolution.problem);
  });
}

void Dialer::redial(bool had_worked) {
  if (had_worked) backoff_.reset();
  timer_.after(backoff_.next());
}

void Dialer::try_next(std::string problem) {
  while (!untried_.empty()) {
    const Address address = untried_.back();
    untried_.pop_back();
    Descriptor socket(::socket(address.family(), SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
    const SocketAddress remote = address.for_socket(address.family());
    if (!socket || (connect(socket.get(), remote.get(), remote.size) != 0 && errno != EINPROGRESS)) {
      if (problem.empty()) problem = error_text();
      continue;
    }
    handshake_.emplace(loop_, settings_, std::move(socket), address,
                       [this, problem](auto stream, const Address& peer, const std::string& latest) {
                         if (stream) return on_stream_(std::move(stream), peer, "");
                         try_next(problem.empty() ? latest : problem);
                       });
    return;
  }
  on_stream_(nullptr, {}, std::move(problem));
  redial(false);
}

}  // namespace canroute
