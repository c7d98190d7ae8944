#include "transports/carriers/tcp_setup.h"

#include <netinet/in.h>
#include <netinet/tcp.h>

#include "text/units.h"

namespace canroute {
namespace {

constexpr std::size_t kMaxHandshakes = 32;

}  // namespace

Handshake::Handshake(ControlLoop& loop, TlsContext* tls, Descriptor socket, Address peer, Duration limit, OnStream done)
    : loop_(loop), context_(tls), peer_(peer), done_(std::move(done)), deadline_(loop, [this, limit] {
        finish("no answer within " + duration_text(limit));
      }) {
  deadline_.after(limit);
  if (socket) {
    begin(std::move(socket));
    return;
  }
  connector_.emplace(loop, peer, [this](Descriptor connected, const Address& /*peer*/, const std::string& problem) {
    connected ? begin(std::move(connected)) : finish(problem);
  });
}

void Handshake::begin(Descriptor socket) {
  set_option(socket.get(), IPPROTO_TCP, TCP_NODELAY, 1);
  ReceiveTimestamps::enable(socket.get());
  if (context_ != nullptr) {
    stream_ = tls_ = context_->wrap(std::move(socket));
  } else {
    stream_ = std::make_shared<Stream>(std::move(socket), true);
  }
  watch_.emplace(loop_, stream_->fd()).wait(ControlWatch::Ready::kToWrite, [this] { advance(); });
}

void Handshake::advance() {
  using Progress = TlsStream::Progress;
  const Progress progress = tls_ ? tls_->do_handshake() : Progress::kDone;
  if (progress == Progress::kDone || progress == Progress::kFailed) return finish(stream_->problem());
  watch_->wait(progress == Progress::kNeedsRead ? ControlWatch::Ready::kToRead : ControlWatch::Ready::kToWrite,
               [this] { advance(); });
}

void Handshake::finish(std::string problem) {
  connector_.reset();
  watch_.reset();
  deadline_.cancel();
  tls_.reset();
  if (!problem.empty()) stream_.reset();
  const OnStream done = std::move(done_);
  const Address peer = peer_;
  done(std::move(stream_), peer, std::move(problem));
}

StreamListener::StreamListener(ControlLoop& loop, ListenSockets& sockets, const TcpCarrierSettings& settings,
                               OnStream on_stream)
    : loop_(loop), settings_(settings), on_stream_(std::move(on_stream)), acceptor_(loop, sockets, settings.address) {}

void StreamListener::start(Duration handshake_limit, Journal& journal, std::function<void()> on_listening) {
  acceptor_.start(journal, std::move(on_listening),
                  [this, handshake_limit](Descriptor socket, const Address& peer, const std::string& problem) {
                    socket ? start_handshake(std::move(socket), peer, handshake_limit)
                           : on_stream_(nullptr, peer, problem);
                  });
}

void StreamListener::stop() {
  acceptor_.stop();
  handshakes_.clear();
}

void StreamListener::start_handshake(Descriptor socket, const Address& peer, Duration limit) {
  if (!allows(settings_.allow, peer)) return on_stream_(nullptr, peer, "its address is not in 'allow'");
  // At the limit, abort the oldest handshake, so that idle connections cannot lock a real peer out.
  if (handshakes_.size() == kMaxHandshakes) {
    handshakes_.pop_front();
    on_stream_(nullptr, {}, "too many unfinished handshakes, so the oldest was closed");
  }
  const auto place = handshakes_.emplace(handshakes_.end());
  place->emplace(loop_, settings_.tls.get(), std::move(socket), peer, limit,
                 [this, place](auto stream, const Address& address, const std::string& problem) {
                   handshakes_.erase(place);
                   on_stream_(std::move(stream), address, problem);
                 });
}

StreamConnector::StreamConnector(ControlLoop& loop, const TcpCarrierSettings& settings, OnStream on_stream)
    : loop_(loop), settings_(settings), on_stream_(std::move(on_stream)), resolver_(loop), timer_(loop, [this] {
        resolve_and_connect();
      }) {}

void StreamConnector::start(Duration handshake_limit) {
  handshake_limit_ = handshake_limit;
  resolve_and_connect();
}

void StreamConnector::resolve_and_connect() {
  resolver_.look_up(settings_.address, [this](const Resolution& resolution) {
    untried_.assign(resolution.addresses.rbegin(), resolution.addresses.rend());
    try_next(resolution.problem);
  });
}

void StreamConnector::reconnect(bool was_stable) {
  if (was_stable) backoff_.reset();
  timer_.after(backoff_.next());
}

// Tries the next address of the host. `problem` is the first failure so far, which is reported if all addresses fail.
void StreamConnector::try_next(std::string problem) {
  if (untried_.empty()) {
    on_stream_(nullptr, {}, std::move(problem));
    return reconnect(false);
  }
  const Address address = untried_.back();
  untried_.pop_back();
  handshake_.emplace(loop_, settings_.tls.get(), Descriptor(), address, handshake_limit_,
                     [this, problem](auto stream, const Address& peer, const std::string& latest) {
                       if (stream) return on_stream_(std::move(stream), peer, "");
                       try_next(problem.empty() ? latest : problem);
                     });
}

}  // namespace canroute
