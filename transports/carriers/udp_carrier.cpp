#include "transports/carriers/udp_carrier.h"

#include <fmt/core.h>

namespace canroute {
namespace {

constexpr std::size_t kDatagramsPerRead = 8;
constexpr Duration kLookUpPeriod = 30s;

}  // namespace

std::string UdpCarrierSettings::fingerprint() const {
  std::string text =
      fmt::format("{} {} {} {} {} {}", learn, max_peers, timeout.count(), expiry.count(), mtu, networks_text(allow));
  for (const Endpoint& peer : peers) text += peer.text() + " ";
  return text;
}

UdpCarrier::PeerName::PeerName(UdpCarrier& carrier, std::size_t index)
    : resolver(carrier.services().control), timer(carrier.services().control, [this, &carrier, index] {
        resolver.look_up(carrier.settings_.peers[index], [this, &carrier, index](const Resolution& resolution) {
          if (!resolution.addresses.empty()) backoff.reset();
          timer.after(resolution.addresses.empty() ? backoff.next() : kLookUpPeriod);
          carrier.on_forwarding([&carrier, index, resolution] { carrier.take_resolution(index, resolution); });
        });
      }) {
  timer.after(0s);
}

UdpCarrier::UdpCarrier(UdpCarrierSettings settings, PortServices& services)
    : OnBothThreads(services),
      settings_(std::move(settings)),
      batch_(kDatagramsPerRead, settings_.largest_datagram(), true) {
  socket_ = settings_.listen
                ? address_.emplace(services.control, services.sockets, *settings_.listen, SOCK_DGRAM).take()
                : any_udp_socket();
}

void UdpCarrier::attach(DatagramPort& port) {
  ports_.push_back(&port);
  parsing_ports_.reserve(ports_.size());
  if (ports_.size() > 1) {
    if (watch_) report_listening(port);
    for (UdpPeer& peer : peers_) {
      if (!peer.addresses().empty()) port.add_peer(peer);
    }
    return;
  }
  set_journal(&port.port_host());
  if (socket_) return open();
  await_socket(address_.value(), [this](BoundSocket socket) {
    if (socket_) return;
    socket_ = std::move(socket);
    open();
  });
}

void UdpCarrier::detach(DatagramPort& port) {
  for (const UdpPeer& peer : peers_) port.remove_peer(peer);
  std::erase(ports_, &port);
  set_journal(ports_.empty() ? nullptr : &first_host());
  if (!ports_.empty()) return;
  peers_.clear();
  watch_.reset();
  health_timer_.cancel();
  on_control([this] {
    names_.clear();
    if (address_) address_->stop_trying();
  });
}

// The socket options are set here and not in the constructor. During a reload, the old carrier may still be using the
// same socket when this carrier is constructed.
void UdpCarrier::open() {
  const BoundSocket& socket = socket_.value();
  const int fd = socket.own.get();
  ReceiveTimestamps::enable(fd);
  enlarge_receive_buffer(fd);
  if (settings_.listen && socket.is_wildcard) UdpPeer::ask_for_destinations(socket);
  // Clear "don't fragment", so that an IPv4 router with a smaller MTU fragments a datagram instead of dropping it.
  set_option(fd, IPPROTO_IP, IP_MTU_DISCOVER, IP_PMTUDISC_DONT);
  fit_send_buffer();
  overflows_seen_ = socket_memory(fd).dropped;
  watch_.emplace(
      loop(), fd, [this] { read(); },
      [this] {
        for (DatagramPort* port : ports_) port->resume();
      });
  for (const DatagramPort* port : ports_) report_listening(*port);
  for (std::size_t index = 0; index < settings_.peers.size(); ++index) {
    const Endpoint& endpoint = settings_.peers[index];
    peers_.emplace_back(socket, endpoint.text(), false, loop().scheduler().now());
    if (const auto number = Address::from_number(endpoint.host, endpoint.port)) {
      take_resolution(index, {{*number}, ""});
    } else {
      on_control([this, index] { names_.emplace_back(*this, index); });
    }
  }
  // A hundred carriers that ping at the same instant would delay frames by a millisecond, so each group of eight gets
  // its own phase. A small gateway still wakes only once in each period.
  thread_local unsigned started = 0;
  health_timer_.after(health_period() * (64 - static_cast<int>(started++ / 8 % 32)) / 64);
}

// With one peer, a small send buffer keeps waiting frames in our transmit queue, where they are sorted. With several
// peers the buffer must be large, or datagrams for an unreachable peer would fill it and block the others.
void UdpCarrier::fit_send_buffer() {
  const bool has_one_peer = std::max(settings_.peers.size(), peers_.size()) <= 1;
  set_option(socket_.value().own.get(), SOL_SOCKET, SO_SNDBUF,
             has_one_peer ? static_cast<int>(4 * std::max<std::size_t>(settings_.mtu, 1500)) : 4 << 20);
}

void UdpCarrier::report_listening(const DatagramPort& port) const {
  if (settings_.listen)
    port.port_host().info(fmt::format("listening on UDP {} ({})", settings_.listen->text(), port.protocol_name()));
}

void UdpCarrier::wait_for_room() {
  if (watch_) watch_->want_write();
}

void UdpCarrier::take_resolution(std::size_t index, Resolution resolution) {
  if (index >= peers_.size()) return;
  UdpPeer& peer = *std::next(peers_.begin(), static_cast<std::ptrdiff_t>(index));
  const BoundSocket& socket = socket_.value();
  std::erase_if(resolution.addresses, [&](const Address& address) {
    return socket.family == AF_INET ? !address.is_v4() : !socket.is_wildcard && address.is_v4();
  });
  if (resolution.addresses.empty() && resolution.problem.empty())
    resolution.problem =
        peer.name() + " has no address of the same IP version as 'listen'; listen on [::] for both IPv4 and IPv6";
  if (!resolution.problem.empty()) return name_problems_.report(first_host(), Severity::kWarning, resolution.problem);
  const bool is_first = peer.addresses().empty();
  peer.set_addresses(resolution.addresses);
  if (!is_first) return;
  for (DatagramPort* port : ports_) port->add_peer(peer);
}

void UdpCarrier::read() {
  const int count = batch_.receive(socket_->own.get(), loop().scheduler().now());
  if (count <= 0) return;
  stamps_.refresh(loop().refresh_now());
  for (int i = 0; i < count; ++i) take_datagram(i);
}

void UdpCarrier::take_datagram(int index) {
  const Address sender = batch_.sender(index);
  UdpPeer* peer = known_peer(sender);
  if (peer == nullptr && !settings_.learn)
    return refuse(sender, [] { return "it is not this port's peer; if it should be, name it in 'peer'"; });
  if (peer == nullptr && !allows(settings_.allow, sender))
    return refuse(sender, [] { return "its address is not in 'allow'"; });
  const Bytes bytes = batch_.bytes(index);
  const std::size_t cut_off = batch_.full_size(index) - bytes.size();
  parsing_ports_.clear();
  for (DatagramPort* port : ports_) {
    if (port->parse(bytes, cut_off)) parsing_ports_.push_back(port);
  }
  if (parsing_ports_.empty()) {
    first_host().lost(DropReason::kMalformed, 1);
    return refuse(sender, [this] { return ports_.front()->why_not_parsed(); });
  }
  if (peer == nullptr && (peer = learn(sender)) == nullptr) return;
  const TimePoint now = loop().scheduler().now();
  if (cut_off > 0 && truncation_log_limit_.admit({60s, 1}, now)) {
    first_host().warn(
        fmt::format("{} sent a datagram of {} bytes, which was cut off at {}; raise 'mtu' to take it whole",
                    sender.text(), bytes.size() + cut_off, bytes.size()));
  }
  peer->heard(sender, batch_.header(index), now);
  const TimePoint when = stamps_.of(batch_.header(index));
  for (DatagramPort* port : parsing_ports_) port->deliver(*peer, sender, when);
}

template <typename Test>
UdpPeer* UdpCarrier::find_peer(Test test) {
  const auto found = std::ranges::find_if(peers_, test);
  return found == peers_.end() ? nullptr : &*found;
}

// As in cannelloni, a listed peer is recognised by its IP address alone, because many programs send from a different
// UDP port than they listen on.
UdpPeer* UdpCarrier::known_peer(const Address& sender) {
  UdpPeer* exact = find_peer([&](const UdpPeer& one) { return std::ranges::count(one.addresses(), sender) > 0; });
  return exact != nullptr ? exact : find_peer([&](const UdpPeer& one) {
    return !one.is_learned() && std::ranges::count(one.addresses(), sender.ip, &Address::ip) > 0;
  });
}

bool UdpCarrier::is_dead(const UdpPeer& peer) const {
  return std::ranges::all_of(ports_, [&](const DatagramPort* port) { return port->is_dead(peer); });
}

UdpPeer* UdpCarrier::learn(const Address& sender) {
  UdpPeer* moved =
      find_peer([&](const UdpPeer& one) { return one.is_learned() && parsing_ports_.front()->is_from(one, sender); });
  if (moved != nullptr) {
    first_host().info(fmt::format("peer {} has moved to {}", moved->addresses().front().text(), sender.text()));
    moved->set_addresses({sender});
    return moved;
  }
  const auto full = [this] { return peers_.size() - settings_.peers.size() >= settings_.max_peers; };
  const TimePoint now = loop().scheduler().now();
  // A peer that has restarted comes back with a new source port, and should not have to wait for its old entry to
  // expire.
  if (full()) {
    forget_if([&](const UdpPeer& old) {
      return is_dead(old) || (old.addresses().front().ip == sender.ip && old.last_heard() < now - settings_.timeout);
    });
  }
  if (full()) {
    refuse(sender, [] { return "the port has reached its limit of peers; raise 'max_peers'"; });
    return nullptr;
  }
  UdpPeer& peer = peers_.emplace_back(socket_.value(), sender.text(), true, now);
  first_host().info("peer " + sender.text() + " joined");
  peer.set_addresses({sender});
  fit_send_buffer();
  for (DatagramPort* port : ports_) port->add_peer(peer);
  return &peer;
}

template <typename Test>
void UdpCarrier::forget_if(Test test) {
  const std::size_t forgotten = peers_.remove_if([&](const UdpPeer& peer) {
    if (!peer.is_learned() || !test(peer)) return false;
    first_host().info("peer " + peer.name() + " was removed because it has stopped sending");
    for (DatagramPort* port : ports_) port->remove_peer(peer);
    return true;
  });
  if (forgotten > 0) fit_send_buffer();
}

template <typename Cause>
void UdpCarrier::refuse(const Address& sender, Cause cause) {
  first_host().condition().count(TunnelEvent::kRefused);
  if (std::exchange(last_refused_, sender.ip) != sender.ip &&
      refusal_log_limit_.admit({10s, 5}, loop().scheduler().now()))
    first_host().warn(fmt::format("ignoring datagrams from {}: {}", sender.host(), cause()));
}

void UdpCarrier::check_health() {
  health_timer_.repeat(health_period());
  const TimePoint now = loop().scheduler().now();
  forget_if([&](const UdpPeer& peer) { return now - peer.last_heard() > settings_.expiry; });
  for (DatagramPort* port : ports_) port->check_health();
  const std::uint32_t dropped = socket_memory(socket_->own.get()).dropped;
  first_host().lost(DropReason::kRxOverflow, dropped - std::exchange(overflows_seen_, dropped));
  if (find_peer([this](const UdpPeer& peer) { return !peer.is_learned() && is_dead(peer); }) == nullptr) return;
  on_control([this] {  // A listed peer is dead. Its address may have changed, so resolve the names again soon.
    for (PeerName& name : names_) {
      if (name.timer.armed() && name.timer.due() > Clock::now() + 2s) name.timer.after(2s);
    }
  });
}

}  // namespace canroute
