#include "gateway/port_state.h"

#include <fmt/core.h>

#include <cassert>

#include "gateway/egress.h"
#include "gateway/isotp/router.h"

namespace canroute {
namespace {

constexpr std::size_t kIngressBuckets = 4096;
constexpr Rate kPortLogRate{200ms, 200};

}  // namespace

PortState::PortState(Gateway& gateway, PortPlan plan, std::unique_ptr<Port> transport)
    : gateway_(gateway),
      plan_(std::make_shared<PortPlan>(std::move(plan))),
      ingress_buckets_(plan_->limit_each_id ? kIngressBuckets : 1),
      transport_(std::move(transport)) {
  for (const SignalSource& source : plan_->watched_signals)
    watched_signals_.push_back(std::make_shared<LatestSignal>(LatestSignal{source}));
}

PortState::~PortState() = default;

Scheduler& PortState::scheduler() { return gateway_.scheduler(); }
void PortState::flush() { gateway_.flush(); }
std::unique_ptr<Backlog> PortState::open(Link& link) { return std::make_unique<Egress>(*this, link); }

void PortState::inherit(PortState& predecessor) {
  counters_ = predecessor.counters_;
  condition_.health.errors = predecessor.condition_.health.errors;
  condition_.tunnel_events = predecessor.condition_.tunnel_events;
  condition_.triggers = predecessor.condition_.triggers;
  condition_.recorder_frames = predecessor.condition_.recorder_frames;
  condition_.resets = predecessor.condition_.resets;
  condition_.unflagged_reports = predecessor.condition_.unflagged_reports;
  unlisted_latencies_ = std::move(predecessor.unlisted_latencies_);
  if (predecessor.kernel_frames_ && kernel_bus() != nullptr) {
    set_kernel_role({}, {});
    kernel_frames_->inherit(*predecessor.kernel_frames_);
  }
  arrival_ages_ = predecessor.arrival_ages_;
  load_ = predecessor.load_;
  announced_up_ = predecessor.announced_up_;
}

void PortState::start() {
  watched_id_times_.assign(plan_->watched_ids.size(), scheduler().now());
  transport_->start(*this);
}

void PortState::stop() {
  if (kernel_frames_) kernel_frames_->stop();
  transport_->stop();
  assert(links_.empty() && counters_.waiting == 0 && counters_.add_up());
}

void PortState::lost(DropReason reason, std::uint64_t count) {
  assert(is_on_the_way_in(reason) && scheduler().may_be_used());
  counters_.dropped[static_cast<std::size_t>(reason)] += count;
}

// Log lines are rate-limited, because a peer can cause any number of them, for example by reconnecting.
void PortState::write(Severity severity, std::string text) {
  if (!log_lines_.admit(kPortLogRate, scheduler().now())) {
    ++lines_left_out_;
    return;
  }
  if (lines_left_out_ > 0)
    text += fmt::format(" ({} earlier lines from this port were left out, because it logged too many)",
                        std::exchange(lines_left_out_, 0));
  gateway_.journal().write(severity, fmt::format("port {}: {}", plan_->name, text));
}

inline void PortState::route(const Frame& frame, std::uint32_t link, TimePoint origin) {
  is_routing_ = true;
  for (const auto& [route, source] : routes_) route->process(frame, {source, link, origin});
  is_routing_ = false;
}

void PortState::route(const Arrival& arrival) { route(arrival.frame, arrival.link, arrival.origin); }

void PortState::received_with_age(const Frame& frame, TimePoint when, TimePoint origin, const Backlog* sender) {
  arrival_ages_.record(when - origin);
  take(frame, when, origin, sender);
}

void PortState::take(const Frame& frame, TimePoint when, TimePoint origin, const Backlog* sender) {
  assert(scheduler().may_be_used());
  note_traffic(frame, when, Sighting::kReceived);
  if (frame.error) {
    for (const auto& [route, source] : routes_) route->pass_error_frame(frame, when);
    return;
  }
  ++counters_.received;
  const auto* link = static_cast<const Egress*>(sender);
  if (plan_->ingress_limit && !admit(frame, when, link)) return count_drop(frame, {}, DropReason::kRateLimited);
  const std::uint32_t link_id = link != nullptr ? link->id() : 0;
  if (!watched_id_times_.empty() || signal_listener_) watch(frame, link_id, origin);
  if (has_listeners_ && notify_listeners(frame, link_id, origin)) return;
  if (routes_.empty()) ++counters_.unrouted;
  if (!loop_guard_ || loop_guard_->admit(frame, link_id, when, origin)) route(frame, link_id, origin);
}

void PortState::add_listener(Route& route) {
  listeners_.push_back(&route);
  has_listeners_ = true;
}

void PortState::add_listener(IsoTpRouter& router, const std::vector<TaggedId>& ids) {
  routers_.push_back(&router);
  for (const TaggedId id : ids) routers_by_id_.emplace(id, &router);
  has_listeners_ = true;
}

void PortState::connect(Wiring& wiring) {
  std::swap(routes_, wiring.routes);
  std::swap(offloaded_routes_, wiring.offloaded_routes);
  std::swap(loop_guard_, wiring.loop_guard);
  listeners_.clear();
  routers_.clear();
  routers_by_id_.clear();
  has_listeners_ = !offloaded_routes_.empty();
}

void PortState::update_input_wanted() {
  transport_->set_input_wanted(!routes_.empty() || !routers_.empty() || signal_listener_);
  update_kernel_role();
}

void PortState::clear_routes() {
  routes_.clear();
  offloaded_routes_.clear();
}

// Passes the frame to the offloaded routes, ISO-TP routers and J1939 listeners. Returns true if it needs no further
// routing.
bool PortState::notify_listeners(const Frame& frame, std::uint32_t link, TimePoint when) {
  for (const auto& [route, source] : offloaded_routes_) route->process(frame, {source, link, when});
  bool taken = !offloaded_routes_.empty();
  for (auto [next, end] = routers_by_id_.equal_range(frame.tagged_id()); next != end; ++next)
    taken = next->second->take_frame(*this, frame, link, when) || taken;
  return (!listeners_.empty() && route_reply(frame, link, when)) || (taken && routes_.empty());
}

Reception PortState::received_message(const DiagnosticMessage& request, TimePoint when, const Backlog& sender) {
  assert(scheduler().may_be_used());
  ++counters_.received;
  const auto& link = static_cast<const Egress&>(sender);
  const TaggedId id = id_of_logical_address(request.ecu);
  if (plan_->ingress_limit && !admit({.id = request.ecu, .extended = is_extended(id)}, when, &link)) {
    lost(DropReason::kRateLimited, 1);
    return Reception::kNoRoom;
  }
  Reception reception = Reception::kUnknownAddress;
  for (auto [next, end] = routers_by_id_.equal_range(id); next != end; ++next)
    reception = std::min(reception, next->second->take_message(*this, id, request.payload, link.id()));
  if (reception == Reception::kUnknownAddress) ++counters_.unrouted;
  return reception;
}

Delivery PortState::send_message(std::uint32_t link, const DiagnosticMessage& response) {
  const auto egress = std::ranges::find(links_, link, &Egress::id);
  const bool can_send = egress != links_.end() && !plan_->read_only;
  const Delivery delivery = can_send ? (*egress)->link().send_message(response) : Delivery::kImpossible;
  if (delivery == Delivery::kBusy) return delivery;
  ++counters_.offered;
  const auto reason = static_cast<std::size_t>(plan_->read_only ? DropReason::kReadOnly : DropReason::kPortDown);
  ++(delivery == Delivery::kSent ? counters_.sent : counters_.dropped[reason]);
  return delivery;
}

void PortState::resume_messages() {
  for (IsoTpRouter* router : routers_) router->note_room();
}

bool PortState::reaches_an_ecu() const {
  return std::ranges::any_of(routers_, [this](const IsoTpRouter* router) { return router->reaches_an_ecu(*this); });
}

// Passes a J1939 reply to the route that owns the connection. The connection's sender must get the reply exactly once,
// so the other routes forward it everywhere except to the sender's port.
bool PortState::route_reply(const Frame& frame, std::uint32_t link, TimePoint when) {
  const auto reply = j1939::is_transport_frame(frame) ? j1939::Control::read(frame) : std::nullopt;
  if (!reply || !reply->is_reply()) return false;
  for (Route* listener : listeners_) {
    const auto sender = listener->take_reply({*this, link, frame, *reply, when});
    if (!sender) continue;
    for (const auto& [route, source] : routes_) {
      if (route != listener) route->process_reply(frame, {source, link, when}, *sender);
    }
    return true;
  }
  return false;
}

// Applies the ingress rate limit. When it is per id, each standard id has its own token bucket, and extended ids share
// the other half of the buckets by hash, so that memory stays fixed.
bool PortState::admit(const Frame& frame, TimePoint when, const Egress* sender) {
  const std::size_t by_id = frame.extended ? kIngressBuckets / 2 + (frame.id * 0x9E3779B1U >> 21U) : frame.id;
  TokenBucket& shared = sender != nullptr ? sender->ingress_bucket() : ingress_buckets_[0];
  return (plan_->limit_each_id ? ingress_buckets_[by_id] : shared).admit(plan_->ingress_limit.value_or(Rate{}), when);
}

void PortState::watch(const Frame& frame, std::uint32_t link, TimePoint when) {
  for (std::size_t i = 0; i < watched_id_times_.size(); ++i) {
    if (plan_->watched_ids[i] == frame.tagged_id() && !frame.remote) watched_id_times_[i] = when;
  }
  if (signal_listener_) signal_listener_->take(frame, link, when);
}

// If the signals are unchanged, the listener is kept, along with the messages that it is reassembling.
void PortState::listen_for(LatestSignals signals) {
  signals.insert(signals.end(), watched_signals_.begin(), watched_signals_.end());
  if (std::ranges::equal(signals, latest_signals())) return;
  signal_listener_ = signals.empty() ? nullptr : std::make_unique<SignalListener>(std::move(signals), *this);
}

std::span<const std::shared_ptr<LatestSignal>> PortState::latest_signals() const {
  if (!signal_listener_) return {};
  return signal_listener_->signals();
}

void PortState::note_traffic(const Frame& frame, TimePoint when, Sighting sighting) {
  if (FrameTap* tap = gateway_.tap()) tap->observe(plan_->name, sighting, frame, when, {});
  if (frame.error) return;
  if (condition_.rates.known()) load_.add(when, wire_time(frame, condition_.rates));
  if (gateway_.lists_traffic()) traffic_.add(frame, sighting == Sighting::kSent, when);
}

void PortState::count_missed_deadline(Latency& latency) {
  ++latency.deadlines_missed;
  // A recorder also gets frames that have deadlines. It must not trigger itself by writing them late.
  if (plan_->traits().ids_can_collide) gateway_.trigger_recorders(TriggerCause::kDeadline);
}

void PortState::count_drop(const Frame& frame, const Handling& handling, DropReason reason) {
  ++counters_.dropped[static_cast<std::size_t>(reason)];
  const bool was_due = handling.deadline > 0ns && reason != DropReason::kSuperseded && reason != DropReason::kUnwanted;
  if (was_due && handling.latency != nullptr) count_missed_deadline(*handling.latency);
  if (handling.latency == nullptr) resume_messages();
  if (FrameTap* tap = gateway_.tap()) {
    tap->observe(plan_->name, Sighting::kDropped, frame, scheduler().now(),
                 kDropReasonNames[static_cast<std::size_t>(reason)]);
  }
}

// A frame adds 1 to `offered` for each link that should get it. With no such link, it counts as offered and dropped
// once.
void PortState::offer(const Frame& frame, TimePoint received, const Handling& handling, Recipients recipients) {
  assert(scheduler().may_be_used() && counters_.add_up());
  if (loop_guard_ && !is_routing_) loop_guard_->note_offered(frame);
  const std::uint64_t offered_before = counters_.offered;
  for (Egress* egress : links_) {
    if (plan_->read_only || !recipients.include(egress->id())) continue;
    const auto refusal = egress->link().refusal(frame);
    if (refusal == DropReason::kUnwanted) continue;
    ++counters_.offered;
    refusal ? count_drop(frame, handling, *refusal) : egress->push(frame, received, handling);
  }
  if (counters_.offered != offered_before) return;
  ++counters_.offered;
  count_drop(frame, handling,
             plan_->read_only ? DropReason::kReadOnly : (is_up() ? DropReason::kUnwanted : DropReason::kPortDown));
}

std::optional<DropReason> PortState::refusal_of(const Frame& frame) const {
  if (plan_->read_only) return DropReason::kReadOnly;
  std::optional<DropReason> reason = DropReason::kPortDown;
  for (const Egress* egress : links_) {
    if (reason) reason = egress->link().refusal(frame);
  }
  return reason;
}

void PortState::offer_error_frame(const Frame& frame, TimePoint received) {
  if (plan_->traits().carries_error_frames) offer(frame, received, {}, {});
}

void PortState::end_message(std::uint64_t serial, bool is_whole) {
  for (Egress* egress : links_) egress->queue().end_message(serial, is_whole);
}

void PortState::abandon_message(std::uint64_t serial) {
  for (Egress* egress : links_) egress->queue().abandon_message(serial);
}

std::optional<std::size_t> PortState::frames_of_message(std::uint64_t serial) const {
  std::optional<std::size_t> fewest;
  for (Egress* egress : links_) {
    const auto frames = egress->queue().frames_of_message(serial);
    if (frames && (!fewest || *frames < *fewest)) fewest = frames;
  }
  return fewest;
}

bool PortState::holds_message(std::uint64_t serial) const {
  return std::ranges::any_of(links_, [serial](Egress* egress) { return egress->queue().holds_message(serial); });
}

// Loops by index, because a transmitting link may also read, and what it reads may close another link.
void PortState::pump() {
  for (std::size_t i = 0; i < links_.size(); ++i) links_[i]->pump();  // NOLINT(modernize-loop-convert)
}

std::optional<double> PortState::recent_load() {
  if (!condition_.rates.known() || !condition_.sees_whole_bus) return std::nullopt;
  return load_.recent(scheduler().now());
}

PortSnapshot PortState::snapshot() {
  assert(scheduler().may_be_used() && counters_.add_up());
  const TimePoint now = scheduler().now();
  PortSnapshot result{plan_, links_.size(), counters_, condition_, std::nullopt, {}, {}, arrival_ages_};
  for (const auto& watched : watched_signals_) result.signal_readings.push_back(watched->reading);
  if (const auto load = recent_load()) result.load = BusLoad{load_.total(), *load, load_.peak(now)};
  for (const TimePoint time : watched_id_times_) result.id_ages.push_back(now - time);
  return result;
}

}  // namespace canroute
