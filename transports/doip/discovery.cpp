#include "transports/doip/discovery.h"

#include <fmt/core.h>

namespace canroute::doip {
namespace {

constexpr std::size_t kQueriesPerRead = 8;
constexpr std::size_t kLongestQuery = 64;
constexpr int kAnnouncements = 3;              // A_DoIP_Announce_Num.
constexpr Duration kAnnounceInterval = 500ms;  // A_DoIP_Announce_Interval.
// Replies are rate-limited to prevent traffic amplification: a reply is five times as long as its query, and the
// query's source address can be forged.
constexpr Rate kReplyRate{10ms, 100};

}  // namespace

Discovery::Discovery(DiscoverySettings settings, const Entity& entity, PortServices& services)
    : OnBothThreads(services),
      settings_(std::move(settings)),
      entity_(entity),
      address_(services.control, services.sockets, settings_.listen, SOCK_DGRAM),
      socket_(address_.take()),
      batch_(kQueriesPerRead, kLongestQuery, true) {}

void Discovery::start(PortHost& host) {
  set_journal(host_ = &host);
  if (socket_) return open();
  await_socket(address_, [this](BoundSocket socket) {
    socket_ = std::move(socket);
    open();
  });
}

void Discovery::stop() {
  watch_.reset();
  announce_timer_.cancel();
  on_control([this] { address_.stop_trying(); });
  set_journal(host_ = nullptr);
}

void Discovery::open() {
  const BoundSocket& socket = socket_.value();
  if (socket.is_wildcard) UdpPeer::ask_for_destinations(socket);
  set_option(socket.own.get(), SOL_SOCKET, SO_BROADCAST, 1);
  requester_.emplace(socket, "", true, loop().scheduler().now());
  watch_.emplace(loop(), socket.own.get(), [this] { read(); });
  host_->info(fmt::format("listening on UDP {} (doip)", settings_.listen.text()));
  announcements_left_ = kAnnouncements;
  if (settings_.announce_to) announce_timer_.after(0s);
}

void Discovery::read() {
  const TimePoint now = loop().scheduler().now();
  const int count = batch_.receive(socket_.value().own.get(), now);
  for (int i = 0; i < count; ++i) {
    const Address sender = batch_.sender(i);
    if (!allows(settings_.allow, sender)) {
      host_->condition().count(TunnelEvent::kRefused);
      continue;
    }
    const auto [reply, is_malformed] =
        answer_datagram(batch_.bytes(i), batch_.full_size(i), entity_.settings.identity, entity_.status());
    if (is_malformed) host_->lost(DropReason::kMalformed, 1);
    if (!reply) continue;
    if (!replies_.admit(kReplyRate, now)) {
      host_->lost(DropReason::kRateLimited, 1);
      continue;
    }
    UdpPeer& requester = requester_.value();
    requester.set_addresses({sender});
    requester.heard(sender, batch_.header(i), now);
    requester.send(reply->bytes());
  }
}

void Discovery::announce() {
  UdpPeer everyone(socket_.value(), "", false, {});
  everyone.set_addresses({settings_.announce_to.value()});
  const int error = everyone.send(announcement(kVersion2012, entity_.settings.identity).bytes());
  if (--announcements_left_ > 0) return announce_timer_.repeat(kAnnounceInterval);
  if (error == 0) return;
  host_->warn(fmt::format("cannot announce the vehicle to {}: {}; set 'announce' to the network's broadcast address",
                          everyone.addresses().front().text(), error_text(error)));
}

}  // namespace canroute::doip
