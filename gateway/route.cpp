#include "gateway/route.h"

#include <fmt/core.h>

#include "can/frame_text.h"
#include "gateway/gateway.h"

namespace canroute {

Route::Route(Gateway& gateway, RoutePlan plan) : gateway_(gateway), plan_(std::move(plan)) {
  RouteOutline outline{plan_.name, plan_.from, plan_.to, plan_.between, {}};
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
  outline_ = std::make_shared<RouteOutline>(std::move(outline));
  matcher_ = Matcher(std::move(matches));
}

Route::Outlet Route::make_outlet(PortState& port) {
  Outlet outlet{&port, plan_.returns_to(port.plan()), {}};
  for (const std::string& latency_class : latency_classes_)
    outlet.latencies.push_back(&port.latency_of(name(), latency_class));
  return outlet;
}

void Route::connect() {
  sources_.clear();
  outlets_.clear();
  for (const std::string& port : plan_.from) {
    const auto source = static_cast<std::uint16_t>(sources_.size());
    sources_.emplace_back(gateway_.find_port(port))->add_route(*this, source);
  }
  for (const std::string& port : plan_.to) outlets_.push_back(make_outlet(*gateway_.find_port(port)));
}

void Route::start() {
  for (std::uint32_t i = 0; i < plan_.rules.size(); ++i) plan_.rules[i].actions.start(*this, i);
}

void Route::stop() {
  for (RulePlan& rule : plan_.rules) rule.actions.stop();
}

void Route::port_changed(const PortState& port) {
  for (RulePlan& rule : plan_.rules) rule.actions.port_changed(port.plan().name, port.is_up());
}

void Route::process(const Frame& frame, const Origin& origin) {
  const std::uint32_t rule = matcher_.find(frame, origin.source);
  RouteTracer* tracer = gateway_.tracer();
  if (tracer != nullptr) tracer->entered(*outline_, rule == Matcher::kNoRule ? nullptr : &plan_.rules[rule]);
  Passage passage{frame, frame, origin, *this, rule, tracer};
  Outcome outcome = Outcome::kFiltered;
  if (rule != Matcher::kNoRule) {
    ++rules_[rule].hits;
    outcome = plan_.rules[rule].actions.apply(passage);
    if (outcome == Outcome::kForwarded && plan_.to.empty()) outcome = Outcome::kFiltered;
    if (tracer != nullptr) tracer->left(passage, outcome);
  }
  ++counters_.outcomes[static_cast<std::size_t>(outcome)];
  outcome == Outcome::kForwarded ? deliver(passage) : report_drop(passage, outcome);
}

void Route::report_drop(const Passage& passage, Outcome outcome) {
  if (FrameTap* tap = gateway_.tap(); tap != nullptr && outcome != Outcome::kHeld) {
    tap->observe(source_name(passage.origin), Sighting::kDropped, passage.incoming, passage.origin.received,
                 kOutcomeNames[static_cast<std::size_t>(outcome)]);
  }
  const char* cause = outcome == Outcome::kBadChecksum ? "its checksum is wrong" : passage.cause;
  if (cause == nullptr || !error_lines_.admit({10s, 3}, scheduler().now())) return;
  warn(fmt::format("{}: dropped {}: {}", plan_.rules[passage.rule].place, to_text(passage.incoming), cause));
}

void Route::deliver(const Passage& passage) {
  const Origin& origin = passage.origin;
  const PortState* source = origin.source < sources_.size() ? sources_[origin.source] : nullptr;
  for (const Outlet& outlet : std::span(outlets_).first(plan_.to.size())) {
    if (outlet.port != source) {
      offer(outlet, passage, {});
    } else if (outlet.returns) {
      offer(outlet, passage,
            outlet.port->plan().traits().has_peers ? Recipients{Recipients::Kind::kAllBut, origin.link} : Recipients{});
    }
  }
}

void Route::offer(const Outlet& outlet, const Passage& passage, Recipients recipients) {
  const RuleState& rule = rules_[passage.rule];
  Handling handling = rule.handling;
  handling.latency = outlet.latencies[rule.latency_class];
  outlet.port->offer(passage.frame, passage.origin.received, handling, recipients);
}

void Route::pass_error_frame(const Frame& frame, TimePoint when) {
  for (const Outlet& outlet : std::span(outlets_).first(plan_.to.size())) outlet.port->offer_error_frame(frame, when);
}

Route::Outlet& Route::outlet_for(PortState& port) {
  const auto found = std::ranges::find(outlets_, &port, &Outlet::port);
  return found != outlets_.end() ? *found : outlets_.emplace_back(make_outlet(port));
}

void Route::send_on(const Passage& passage) {
  count(Incident::kGenerated);
  deliver(passage);
}

void Route::send_back(const Passage& passage) {
  if (passage.origin.source >= sources_.size()) return count(Incident::kGenerationFailed);
  count(Incident::kGenerated);
  PortState& port = *sources_[passage.origin.source];
  offer(outlet_for(port), passage,
        passage.origin.link != 0 ? Recipients{Recipients::Kind::kOnly, passage.origin.link} : Recipients{});
}

bool Route::send_to(std::string_view port, const Passage& passage) {
  PortState* target = gateway_.find_port(port);
  if (target == nullptr) return false;
  count(Incident::kGenerated);
  offer(outlet_for(*target), passage, {});
  return true;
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
  result.rule_hits.reserve(rules_.size());
  for (const RuleState& rule : rules_) result.rule_hits.push_back(rule.hits);
  for (const RulePlan& rule : plan_.rules) rule.actions.collect(result.user_metrics);
  for (const Outlet& outlet : outlets_) {
    for (std::size_t i = 0; i < latency_classes_.size(); ++i) {
      result.latencies.push_back({outlet.port->plan().name, latency_classes_[i], *outlet.latencies[i]});
    }
  }
  return result;
}

}  // namespace canroute
