#include "gateway/isotp/entry.h"

#include <fmt/core.h>

#include "can/frame_text.h"
#include "gateway/gateway.h"
#include "messages/uds/services.h"
#include "text/text.h"

namespace canroute {
namespace {

constexpr Rate kIsoTpLogRate{2s, 10};

std::size_t bytes_examined_by(const Match& match) {
  std::size_t bytes = 0;
  for (const DataPattern& pattern : match.data) bytes = std::max(bytes, pattern.value.size());
  for (const Match& other : match.excluded) bytes = std::max(bytes, bytes_examined_by(other));
  return bytes;
}

std::string address_text(const isotp::Address& address, const IsoTpSide& side) {
  if (side.carries_whole_messages()) return fmt::format("0x{:04X}", address.id & kMaxExtendedId);
  return id_text(address.id) + (address.byte ? fmt::format(" (address 0x{:02X})", *address.byte) : "");
}

// Describes a message for the log. Only the first bytes are shown, since the rest may be a secret key.
std::string summary_of(Bytes message, bool is_request) {
  constexpr std::size_t kShown = 3;
  const std::string_view service = is_request ? uds::name_of(message[0], uds::services()) : "";
  return fmt::format("{}{} ({}{}, {})", is_request ? "the request" : "the response",
                     service.empty() ? "" : " " + std::string(service),
                     to_hex(message.first(std::min(message.size(), kShown)), " "),
                     message.size() > kShown ? " ..." : "", counted(message.size(), "byte"));
}

}  // namespace

IsoTpEntry::IsoTpEntry(Gateway& gateway, IsoTpPlan plan, OnReply on_reply)
    : gateway_(gateway),
      plan_(std::move(plan)),
      on_reply_(std::move(on_reply)),
      result_(max_size()),
      rule_hits_(plan_.route.rules.size()) {
  RouteOutline outline{.name = name(), .from = plan_.route.from, .to = plan_.route.to, .is_diagnostic = true};
  for (const RulePlan& rule : plan_.route.rules) {
    outline.rule_names.push_back(rule.name);
    decisive_bytes_ = std::max(decisive_bytes_, bytes_examined_by(rule.match));
  }
  outline_ = std::make_shared<RouteOutline>(std::move(outline));
  rules_run_.reserve(plan_.client.ecus.size());
}

void IsoTpEntry::inherit(const IsoTpEntry& predecessor) {
  counters_ = predecessor.counters_;
  isotp_ = predecessor.isotp_;
  switch_.inherit(predecessor.switch_);
}

std::optional<bool> IsoTpEntry::switch_route(std::string_view route, std::optional<bool> on) {
  return gateway_.switch_route(route, on);
}

void IsoTpEntry::connect() {
  client_.connect(*gateway_.find_port(plan_.client.port));
  server_.connect(*gateway_.find_port(plan_.server.port));
}

void IsoTpEntry::start() {
  for (std::uint32_t i = 0; i < plan_.route.rules.size(); ++i) plan_.route.rules[i].actions.start(*this, i);
}

void IsoTpEntry::stop() {
  for (RulePlan& rule : plan_.route.rules) rule.actions.stop();
}

void IsoTpEntry::port_changed(const PortState& port) {
  for (RulePlan& rule : plan_.route.rules) rule.actions.port_changed(port.plan().name, port.is_up());
}

// The frame that gives the rules a message's id. In both directions, that is the id used on the client's side.
Frame IsoTpEntry::head_of(const IsoTpSubject& subject) const {
  const isotp::Address& physical = subject.is_request ? client_.inbound(subject.ecu) : client_.outbound(subject.ecu);
  Frame head;
  head.set_tagged_id(subject.is_request && subject.functional ? plan_.client.functional.value_or(physical).id
                                                              : physical.id);
  return head;
}

std::uint32_t IsoTpEntry::find_rule(const IsoTpSubject& subject, std::size_t ecu, Bytes message) const {
  const std::vector<RulePlan>& rules = plan_.route.rules;
  const std::size_t end = subject.is_request ? plan_.request_rules : rules.size();
  for (std::size_t rule = subject.is_request ? 0 : plan_.request_rules; rule < end; ++rule) {
    if (rules[rule].match.matches_message({}, message, IsoTpPlan::source_of(ecu, subject.functional)))
      return static_cast<std::uint32_t>(rule);
  }
  return kNoRule;
}

// A request that every ECU receives must pass the rules of each ECU. A rule that several ECUs share runs only once.
IsoTpEntry::Verdict IsoTpEntry::judge(const IsoTpSubject& subject, std::span<std::uint8_t> message) {
  LongMessage incoming(message);
  incoming.assign(message);
  incoming.envelope.arrived_by = Framing::kIsoTp;
  const Frame head = head_of(subject);
  const Origin origin{IsoTpPlan::source_of(subject.ecu, subject.functional), 0, scheduler().now()};
  Passage passage{head, head, origin, *this, 0, gateway_.tracer(), nullptr, result_.copy_of(&incoming), &incoming};
  if (gateway_.tracer() != nullptr) note(summary_of(message, subject.is_request) + " is whole");

  subject_ = &subject;
  answered_ = false;
  rules_run_.clear();
  Outcome outcome = Outcome::kForwarded;
  const std::size_t end = subject.for_all_ecus ? plan_.client.ecus.size() : subject.ecu + 1;
  for (std::size_t ecu = subject.ecu; ecu < end && outcome == Outcome::kForwarded; ++ecu) {
    passage.rule = find_rule(subject, ecu, message);
    if (std::ranges::count(rules_run_, passage.rule) > 0) continue;
    rules_run_.push_back(passage.rule);
    outcome = run_rule(passage);
  }
  subject_ = nullptr;

  if (outcome == Outcome::kForwarded) return {outcome, passage.payload(), std::nullopt, answered_};
  if (!answered_) log_refusal(subject, passage, outcome);
  const auto own_code = passage.rule != kNoRule ? plan_.route.rules[passage.rule].refuse_with : std::nullopt;
  return {outcome, {}, own_code ? own_code : plan_.refuse_with, answered_};
}

Outcome IsoTpEntry::run_rule(Passage& passage) {
  if (!switch_.is_on) {
    note("it is switched off");
    return Outcome::kSwitchedOff;
  }
  RulePlan* rule = passage.rule != kNoRule ? &plan_.route.rules[passage.rule] : nullptr;
  RouteTracer* tracer = gateway_.tracer();
  if (tracer != nullptr) tracer->entered(*outline_, rule);
  if (rule == nullptr) return Outcome::kFiltered;
  ++rule_hits_[passage.rule];
  Outcome outcome = rule->actions.apply(passage);
  const bool is_same_kind =
      passage.message != nullptr && passage.frame.tagged_id() == passage.incoming.tagged_id() && !passage.frame.remote;
  if (outcome == Outcome::kForwarded && !is_same_kind)
    outcome = passage.fail("a script may change the data of a diagnostic message, but not its id or its kind");
  if (tracer != nullptr) tracer->left(passage, outcome);
  return outcome;
}

bool IsoTpEntry::passes_early(const IsoTpSubject& subject, Bytes message, std::size_t received) {
  if (received < decisive_bytes_ || !switch_.is_on) return false;
  const std::uint32_t rule = find_rule(subject, subject.ecu, message);
  if (rule == kNoRule || !plan_.route.rules[rule].only_forwards) return false;
  ++rule_hits_[rule];
  if (RouteTracer* tracer = gateway_.tracer()) {
    note(summary_of(message, subject.is_request) + " is forwarded while it is still arriving (cut_through)");
    tracer->entered(*outline_, &plan_.route.rules[rule]);
  }
  return true;
}

void IsoTpEntry::log_refusal(const IsoTpSubject& subject, const Passage& passage, Outcome outcome) {
  if (gateway_.tracer() != nullptr || !refusal_log_limit_.admit(kIsoTpLogRate, scheduler().now())) return;
  std::string cause = switch_.is_on ? "no rule matches" : "the entry is switched off";
  if (passage.rule != kNoRule && switch_.is_on) {
    cause = fmt::format("the rule at {} {}", plan_.route.rules[passage.rule].place,
                        outcome == Outcome::kError       ? "failed"
                        : outcome == Outcome::kThrottled ? "drops it to limit the rate"
                                                         : "drops it");
  }
  const isotp::Address& physical = client_.inbound(subject.ecu);
  const bool was_for_all = subject.is_request && subject.functional;
  warn(fmt::format("refused {} {} {}: {}{}{}", summary_of(passage.incoming_payload(), subject.is_request),
                   subject.is_request ? "for" : "from",
                   address_text(was_for_all ? plan_.client.functional.value_or(physical) : physical, client_), cause,
                   passage.cause != nullptr ? ": " : "", passage.cause != nullptr ? passage.cause : ""));
}

void IsoTpEntry::report(const IsoTpSide& side, std::size_t ecu, isotp::Failure failure) {
  const auto reason = static_cast<std::size_t>(failure);
  ++isotp_.failures[static_cast<std::size_t>(side.role())][reason];
  // The rest of a failed message arrives as stray frames. Those are not logged, because they would use up the log's
  // rate limit and hide the line that explains the failure.
  const bool is_traced = gateway_.tracer() != nullptr;
  if (is_traced && failure == isotp::Failure::kInterrupted) return note("the message is not whole yet");
  if (!is_traced &&
      (failure == isotp::Failure::kStrayFrame || !failure_log_limit_.admit(kIsoTpLogRate, scheduler().now())))
    return;
  const std::string text = fmt::format("{} on port {}: {}", address_text(side.plan().ecus[ecu].request, side),
                                       side.plan().port, isotp::kFailureTexts[reason]);
  is_traced ? note(text) : warn(text);
}

void IsoTpEntry::note(std::string_view text) const {
  if (RouteTracer* tracer = gateway_.tracer()) tracer->noted(*outline_, text);
}

void IsoTpEntry::send_back(const Passage& passage) {
  const Bytes reply = passage.message != nullptr ? passage.message->payload() : passage.frame.payload();
  const bool is_sent = subject_ != nullptr && !reply.empty() && on_reply_(reply);
  count(is_sent ? Incident::kGenerated : Incident::kGenerationFailed);
  answered_ = answered_ || is_sent;
}

// A script can send plain frames to any port, for example to switch on a warning light. It cannot do so with a
// diagnostic message, which only travels between the entry's client and server.
bool IsoTpEntry::send_to(std::string_view port, const Passage& passage) {
  PortState* target = gateway_.find_port(port);
  if (target == nullptr) return false;
  if (!switch_.is_on) {
    count_frames(Outcome::kSwitchedOff, 1);
    return true;
  }
  count(passage.message == nullptr ? Incident::kGenerated : Incident::kGenerationFailed);
  if (passage.message == nullptr) target->offer(passage.frame, passage.origin.received, {}, {});
  return true;
}

Scheduler& IsoTpEntry::scheduler() { return gateway_.scheduler(); }

void IsoTpEntry::write(Severity severity, std::string text) {
  gateway_.journal().write(severity, fmt::format("isotp {}: {}", name(), text));
}

std::string_view IsoTpEntry::source_name(const Origin& /*origin*/) const {
  if (subject_ == nullptr) return {};
  return subject_->is_request ? plan_.client.port : plan_.server.port;
}

RouteSnapshot IsoTpEntry::snapshot() const {
  RouteSnapshot result{outline_, counters_, rule_hits_, {}, {}, std::make_shared<IsoTpCounters>(isotp_)};
  result.is_on = switch_.is_on;
  for (const RulePlan& rule : plan_.route.rules) rule.actions.collect(result.user_metrics);
  return result;
}

}  // namespace canroute
