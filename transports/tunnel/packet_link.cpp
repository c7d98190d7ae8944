// The life cycle of a PacketLink: its buses, its paths and its health.
#include "transports/tunnel/packet_link.h"

#include <fmt/core.h>

#include <random>

#include "text/units.h"

namespace canroute {
namespace {

constexpr std::size_t kTypicalRecordSize = 14;

}  // namespace

PacketLink::BusQueue::BusQueue(PacketLink& link, const Tunnel::Bus& bus)
    : link(link),
      bus(bus),
      batcher(link.tunnel_.scheduler(), link.settings_.batch,
              std::min(link.settings_.mtu / kTypicalRecordSize, Backlog::kMaxTaken)) {}

std::optional<DropReason> PacketLink::BusQueue::refusal(const Frame& frame) {
  if (frame.error) return DropReason::kUnwanted;
  if (!link.settings_.protocol->can_carry(frame)) return DropReason::kUnsupported;
  return std::nullopt;
}

PacketLink::PacketLink(Tunnel& tunnel)
    : tunnel_(tunnel),
      settings_(tunnel.settings()),
      paths_(std::max<std::size_t>(settings_.path_names.size(), 1)),
      retry_timer_(tunnel.scheduler(), [this] { wake(); }),
      health_timer_(tunnel.scheduler(),
                    [this] {
                      check_health();
                      ping();
                      tunnel_.publish_events();
                      tunnel_.publish_health();
                      check_health_regularly();
                    }),
      session_(std::random_device()()) {
  for (const Tunnel::Bus& bus : tunnel.buses()) add_bus(bus);
  tunnel_.add_link(*this);
}

PacketLink::~PacketLink() { tunnel_.remove_link(*this); }

void PacketLink::add_bus(const Tunnel::Bus& bus) {
  BusQueue& queue = bus_queues_.emplace_back(*this, bus);
  queues_by_bus_.at(bus.number) = &queue;
  if (is_open_) queue.backlog = bus.host->open(queue);
}

void PacketLink::remove_bus(const PortHost& host) {
  const auto queue = std::ranges::find(bus_queues_, &host, [](const BusQueue& one) { return one.bus.host; });
  queues_by_bus_.at(queue->bus.number) = nullptr;
  bus_queues_.erase(queue);
}

void PacketLink::set_path(std::size_t index, PacketPath* path) {
  paths_[index].transport = path;
  set_open(std::ranges::any_of(paths_, [](const Path& one) { return one.transport != nullptr; }) &&
           (is_open_ || path != nullptr));
}

void PacketLink::set_open(bool open) {
  if (std::exchange(is_open_, open) == open) return;
  for (BusQueue& queue : bus_queues_) {
    queue.batcher.cancel();
    queue.backlog = open ? queue.bus.host->open(queue) : nullptr;
  }
}

void PacketLink::wake() {
  for (const BusQueue& queue : bus_queues_) {
    if (queue.backlog) queue.backlog->wake();
  }
}

const std::string& PacketLink::peer_name() const {
  return std::ranges::find_if(paths_, [](const Path& path) { return path.transport != nullptr; })
      ->transport->peer_name();
}

// Only a canroute, which answers pings, can be declared dead. A cannelloni with nothing to send is silent too.
void PacketLink::check_health() {
  tracker_.settle(tunnel_.events());
  if (is_redundant()) check_paths();
  if (!peer_session_ || !settings_.probes || now() - last_trailer_ < settings_.timeout) return;
  for (Path& path : paths_) path.round_trip = {};
  if (now() - last_heard_ < settings_.timeout / 2) {
    peer_session_.reset();  // Packets still arrive, but without trailers: the peer is no longer a canroute.
    peer_sends_times_ = false;
    clock_ = {};
  } else if (is_open_ && now() - last_heard_ >= settings_.timeout) {
    tunnel_.warn(fmt::format("{} has not answered for {}; frames for this peer are dropped until it does", peer_name(),
                             duration_text(settings_.timeout)));
    set_open(false);
  }
}

void PacketLink::check_health_regularly() { health_timer_.after(std::min<Duration>(settings_.timeout / 3, 1s)); }

void PacketLink::check_paths() {
  for (std::size_t index = 0; index < paths_.size(); ++index) {
    Path& path = paths_[index];
    path.numbers.settle(path.counts);
    if (std::exchange(path.was_up, is_up(path)) == is_up(path)) continue;
    const std::string& name = settings_.path_names[index];
    path.was_up ? tunnel_.info(fmt::format("path {} is up", name))
                : tunnel_.warn(fmt::format("path {} is down: no packet has arrived for {}", name,
                                           duration_text(settings_.timeout)));
  }
}

bool PacketLink::is_dead(std::size_t path) const { return is_redundant() ? !is_up(paths_[path]) : !is_open_; }

// The round-trip time of the fastest path, since that path's copies arrive first.
Duration PacketLink::round_trip() const {
  Duration quickest{};
  for (const Path& path : paths_) {
    if (is_up(path) && path.round_trip > 0ns && (quickest == 0ns || path.round_trip < quickest))
      quickest = path.round_trip;
  }
  return quickest;
}

void PacketLink::describe(std::size_t path, PathCondition& condition) const {
  const Path& own = paths_[path];
  condition.is_up = is_up(own);
  condition.lost = own.counts.tunnel_events[static_cast<std::size_t>(TunnelEvent::kLost)];
  condition.first = own.first;
  condition.round_trip = is_up(own) ? own.round_trip : 0ns;
}

}  // namespace canroute
