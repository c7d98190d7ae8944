#include "gateway/route.h"

#include <fmt/core.h>

#include "can/frame_text.h"
#include "gateway/gateway.h"
#include "gateway/route_messages.h"

namespace canroute {

Route::Route(Gateway& gateway, RoutePlan plan) : gateway_(gateway), plan_(std::move(plan)) {
  RouteOutline outline{plan_.name, plan_.from, plan_.to, plan_.between, {}, plan_.multi_frame.has_value()};
  std::vector<Match> matches;
  const std::uint32_t route_group = plan_.keep_order ? gateway.next_stream_id() : 0;
  for (RulePlan& rule : plan_.rules) {
    outline.rule_names.push_back(rule.name);
    matches.push_back(std::move(rule.match));
    RuleState& state = rules_.emplace_back();
    state.handling = {route_group == 0 && rule.keep_order ? gateway.next_stream_id() : route_group,
                      rule.latest ? gateway.next_stream_id() : 0, rule.deadline};
    state.latency_class =
        static_cast<std::size_t>(std::ranges::find(latency_classes_, rule.latency_class) - latency_classes_.begin());
    if (state.latency_class == latency_classes_.size()) latency_classes_.push_back(rule.latency_class);
  }
  outline.is_offloaded = plan_.offload;
  outline_ = std::make_shared<RouteOutline>(std::move(outline));
  matcher_ = Matcher(std::move(matches));
  for (const auto& [port, map] : plan_.j1939_addresses)
    addresses_.emplace(port, Addresses{j1939::AddressTranslator(map), j1939::AddressTranslator(map.inverse())});
  for (const std::string& port : plan_.from) source_addresses_.push_back(addresses_of(port));
  if (plan_.multi_frame) messages_ = std::make_unique<Messages>(*this, *plan_.multi_frame);
  if (plan_.offload) legs_.resize(plan_.from.size() * plan_.to.size());
  only_frames_ = !messages_ && addresses_.empty() && legs_.empty();
  has_no_hooks_ = !messages_ && std::ranges::all_of(plan_.rules, &Pipeline::has_no_hooks, &RulePlan::actions);
}

Route::~Route() = default;

void Route::inherit(const Route& predecessor) {
  counters_ = predecessor.counters_;
  switch_.inherit(predecessor.switch_);
  passes_frames_ = switch_.is_on;
}

void Route::set_on(bool on) {
  switch_.is_on = on;
  passes_frames_ =
      on || std::ranges::any_of(legs_, [](const Leg& leg) { return leg.forwarder != Leg::Forwarder::kGateway; });
}

void Route::set_leg(std::uint16_t source, std::size_t destination, Leg leg) {
  legs_[source * plan_.to.size() + destination] = leg;
  set_on(is_on());
}

std::optional<bool> Route::switch_route(std::string_view route, std::optional<bool> on) {
  return gateway_.switch_route(route, on);
}

Route::Addresses* Route::addresses_of(std::string_view port) {
  const auto found = addresses_.find(port);
  return found == addresses_.end() ? nullptr : &found->second;
}

Route::Outlet Route::make_outlet(PortState& port, bool is_listed) {
  Outlet outlet{&port, plan_.returns_to(port.plan()), {}, addresses_of(port.plan().name)};
  for (const std::string& latency_class : latency_classes_) {
    outlet.latencies.push_back(is_listed ? &port.latency_of(name(), latency_class)
                                         : &port.unlisted_latency_of(name(), latency_class));
  }
  return outlet;
}

Route::Wiring Route::find_ports(const PortsByName& ports) {
  Wiring wiring;
  for (const std::string& port : plan_.from) wiring.sources.push_back(ports.at(port));
  for (const std::string& port : plan_.to) wiring.outlets.push_back(make_outlet(*ports.at(port), true));
  return wiring;
}

void Route::connect(Wiring& wiring) {
  std::swap(sources_, wiring.sources);
  std::swap(outlets_, wiring.outlets);
}

void Route::connect_messages() {
  for (const Outlet& outlet : outlets_) outlet.port->add_listener(*this);
  messages_->connect();
}

void Route::start() {
  for (std::uint32_t i = 0; i < plan_.rules.size(); ++i) plan_.rules[i].actions.start(*this, i);
}

void Route::stop_rules() {
  for (RulePlan& rule : plan_.rules) rule.actions.stop();
  if (messages_) messages_->stop_receiving();
}

void Route::stop() {
  stop_rules();
  if (messages_) messages_->stop_sending();
}

std::uint64_t Route::frames_to_send() const { return messages_ ? messages_->frames_to_send() : 0; }

void Route::port_changed(const PortState& port) {
  for (RulePlan& rule : plan_.rules) rule.actions.port_changed(port.plan().name, port.is_up());
}

void Route::process(const Frame& frame, const Origin& origin) {
  if (messages_) return messages_->process(frame, origin);
  Passage passage{frame, frame, origin, *this, matcher_.find(frame, origin.source), gateway_.tracer()};
  settle(passage, run_rule(passage));
}

const RulePlan* Route::rule_for(const Frame& frame, std::uint16_t source) const {
  const std::uint32_t rule = matcher_.find(frame, source);
  return passes_frames_ && rule != Matcher::kNoRule && !plan_.rules[rule].only_drops ? &plan_.rules[rule] : nullptr;
}

void Route::report_loop(const Frame& frame, std::string_view port) {
  count(Incident::kLoop);
  if (std::exchange(has_reported_loop_, true)) return;
  warn(fmt::format("{} is in a loop: it comes back on port {} each time this route sends it on; {}",
                   id_text(frame.tagged_id()), port,
                   plan_.break_loops
                       ? "such frames are now dropped, but look for the second gateway or tunnel that closes the loop"
                       : "remove the second gateway or tunnel that closes the loop, or add 'break_loops: true'"));
}

void Route::process_looped(const Frame& frame, const Origin& origin) {
  if (!plan_.break_loops) return process(frame, origin);
  settle({frame, frame, origin, *this}, Outcome::kLooped);
}

Outcome Route::run_rule(Passage& passage) {
  const bool matched = passage.rule != Matcher::kNoRule;
  RouteTracer* tracer = gateway_.tracer();
  if (!passes_frames_) [[unlikely]] {
    if (tracer != nullptr) tracer->noted(*outline_, "it is switched off");
    return Outcome::kSwitchedOff;
  }
  if (tracer != nullptr) tracer->entered(*outline_, matched ? &plan_.rules[passage.rule] : nullptr);
  if (!matched) return Outcome::kFiltered;
  ++rules_[passage.rule].hits;
  Outcome outcome = plan_.rules[passage.rule].actions.apply(passage);
  if (outcome == Outcome::kForwarded && plan_.to.empty()) outcome = Outcome::kFiltered;
  if (tracer != nullptr) tracer->left(passage, outcome);
  return outcome;
}

void Route::settle(const Passage& passage, Outcome outcome, std::uint64_t frames) {
  counters_.outcomes[static_cast<std::size_t>(outcome)] += frames;
  outcome == Outcome::kForwarded ? deliver(passage) : report_drop(passage, outcome);
}

std::optional<const PortState*> Route::take_reply(const ReceivedReply& reply) { return messages_->take_reply(reply); }

void Route::process_reply(const Frame& frame, const Origin& origin, const PortState* answered) {
  Passage passage{frame, frame, origin, *this, matcher_.find(frame, origin.source), gateway_.tracer()};
  const Outcome outcome = messages_ ? Outcome::kFiltered : run_rule(passage);
  if (outcome != Outcome::kForwarded) return settle(passage, outcome);
  ++counters_.outcomes[static_cast<std::size_t>(outcome)];
  for_each_destination(origin, [&](const Outlet& outlet, Recipients recipients) {
    if (outlet.port != answered) offer(outlet, passage, recipients);
  });
}

void Route::show_tap(const Frame& frame, const Origin& origin, Outcome outcome, std::uint32_t rule) const {
  FrameTap* tap = gateway_.tap();
  if (tap == nullptr || outcome == Outcome::kForwarded || outcome == Outcome::kHeld) return;
  const bool is_by_rule = outcome < Outcome::kIncomplete && rule != Matcher::kNoRule;
  tap->observe_stop(source_name(origin), frame, origin.received, kOutcomeNames[static_cast<std::size_t>(outcome)],
                    {outline_, is_by_rule ? std::optional(rule) : std::nullopt});
}

void Route::report_drop(const Passage& passage, Outcome outcome) {
  if (gateway_.tap() != nullptr) show_tap(passage.incoming, passage.origin, outcome, passage.rule);
  const char* cause = outcome == Outcome::kBadChecksum ? "its checksum is wrong" : passage.cause;
  if (cause == nullptr || !error_log_limit_.admit({10s, 3}, scheduler().now())) return;
  constexpr std::size_t kMaxShown = 160;
  const std::string text = passage.incoming_message != nullptr ? to_text(passage.incoming, *passage.incoming_message)
                                                               : to_text(passage.incoming);
  warn(fmt::format("{}: dropped {}: {}", plan_.rules[passage.rule].place, text.substr(0, kMaxShown), cause));
}

void Route::deliver(const Passage& passage) {
  for_each_destination(passage.origin,
                       [&](const Outlet& outlet, Recipients recipients) { offer(outlet, passage, recipients); });
}

Handling Route::handling_of(std::uint32_t rule, const Outlet& outlet) const {
  Handling handling = rules_[rule].handling;
  handling.latency = outlet.latencies[rules_[rule].latency_class];
  return handling;
}

void Route::offer(const Outlet& outlet, const Passage& passage, Recipients recipients) {
  if (only_frames_)
    return outlet.port->offer(passage.frame, passage.origin.received, handling_of(passage.rule, outlet), recipients);
  if (!legs_.empty()) return offer_offloaded(outlet, passage);
  passage.message != nullptr ? messages_->send(outlet, passage, recipients)
                             : offer_translated(outlet, passage, recipients);
}

void Route::offer_offloaded(const Outlet& outlet, const Passage& passage) {
  const std::uint16_t source = passage.origin.source;
  const Leg& leg = legs_[source * plan_.to.size() + static_cast<std::size_t>(&outlet - outlets_.data())];
  const Handling handling = handling_of(passage.rule, outlet);
  if (!outlet.port->leave_to_kernel(leg, *sources_[source], passage, handling))
    outlet.port->offer(passage.frame, passage.origin.received, handling, {});
}

// The data frames of a J1939 transport session have a lower id than its first frame, and would overtake that frame in a
// congested queue. An order group prevents this.
void Route::offer_translated(const Outlet& outlet, const Passage& passage, Recipients recipients) {
  Frame frame = passage.frame;
  for_each_translator(passage.origin, outlet,
                      [&](j1939::AddressTranslator& translator) { translator.translate(frame); });
  Handling handling = handling_of(passage.rule, outlet);
  if (handling.order_group == 0 && j1939::is_transport_frame(frame))
    handling.order_group = order_group_of(j1939::Channel::of(frame));
  outlet.port->offer(frame, passage.origin.received, handling, recipients);
}

void Route::pass_error_frame(const Frame& frame, TimePoint when) {
  for (const Outlet& outlet : std::span(outlets_).first(plan_.to.size())) outlet.port->offer_error_frame(frame, when);
}

Route::Outlet& Route::outlet_for(PortState& port) {
  const auto found = std::ranges::find(outlets_, &port, &Outlet::port);
  if (found != outlets_.end()) return *found;
  if (messages_) port.add_listener(*this);
  return outlets_.emplace_back(make_outlet(port, false));
}

bool Route::count_generated(const Passage& passage) {
  if (!passes_frames_) {
    ++counters_.outcomes[static_cast<std::size_t>(Outcome::kSwitchedOff)];
    return false;
  }
  count(Incident::kGenerated);
  if (passage.message != nullptr) messages_->assign_next_sequence(passage);
  return true;
}

void Route::send_on(const Passage& passage) {
  if (count_generated(passage)) deliver(passage);
}

void Route::send_back(const Passage& passage) {
  if (passage.origin.source >= sources_.size()) return count(Incident::kGenerationFailed);
  if (!count_generated(passage)) return;
  PortState& port = *sources_[passage.origin.source];
  offer(outlet_for(port), passage,
        passage.origin.link != 0 ? Recipients{Recipients::Kind::kOnly, passage.origin.link} : Recipients{});
}

bool Route::send_to(std::string_view port, const Passage& passage) {
  PortState* target = gateway_.find_port(port);
  if (target == nullptr) return false;
  if (count_generated(passage)) offer(outlet_for(*target), passage, {});
  return true;
}

void Route::run_in_background(const std::function<void()>& work, const std::function<void()>& done) {
  const auto& hook = gateway_.hooks().run_in_background;
  hook ? hook(work, done) : RuleHost::run_in_background(work, done);
}

Scheduler& Route::scheduler() { return gateway_.scheduler(); }

void Route::write(Severity severity, std::string text) {
  gateway_.journal().write(severity, fmt::format("route {}: {}", name(), text));
}

std::string_view Route::source_name(const Origin& origin) const {
  return origin.source < plan_.from.size() ? std::string_view(plan_.from[origin.source]) : std::string_view();
}

RouteSnapshot Route::snapshot() const {
  RouteSnapshot result{outline_, counters_, {}, {}, {}};
  result.is_on = is_on();
  if (plan_.composition) result.composition.emplace(plan_.composition->state(), plan_.composition->cause());
  result.rule_hits.reserve(rules_.size());
  for (const RuleState& rule : rules_) result.rule_hits.push_back(rule.hits);
  for (const RulePlan& rule : has_no_hooks_ ? std::span<const RulePlan>() : plan_.rules)
    rule.actions.collect(result.user_metrics);
  for (const Outlet& outlet : outlets_) {
    for (std::size_t i = 0; i < latency_classes_.size(); ++i) {
      result.latencies.push_back({outlet.port->plan().name, latency_classes_[i], *outlet.latencies[i]});
    }
  }
  return result;
}

}  // namespace canroute
