// The receiving part of Route::Messages: finds a message's rule, and decides whether to drop, stream or collect it.
#include "gateway/route_messages.h"

#include <fmt/core.h>

#include "can/frame_text.h"
#include "gateway/gateway.h"

namespace canroute {
namespace {

// How often a streamed connection is checked for frames that still wait in a queue.
constexpr Duration kQueuePoll = 100ms;

std::vector<Match> ids_alone(const std::vector<Match>& matches) {
  std::vector<Match> result;
  result.reserve(matches.size());
  for (const Match& match : matches) result.push_back({.ids = match.ids});
  return result;
}

}  // namespace

Route::Messages::Messages(Route& route, const MultiFrame& settings)
    : route_(route),
      by_id_(ids_alone(route.matcher_.matches())),
      reassembler_(settings, *this),
      decisions_(settings.max_sessions),
      outbox_(route.gateway_, settings, [this](MessageEvent result, std::uint64_t cause) { on_result(result, cause); }),
      incoming_(kMaxFdLength),
      working_copy_(settings.max_message_size),
      translated_(settings.max_message_size),
      far_addresses_(route.plan_.from.size()),
      timer_(route.scheduler(), [this] { on_timer(); }) {}

// A reload may have replaced the port that a message is being sent on.
void Route::Messages::connect() {
  const Gateway& gateway = route_.gateway_;
  outbox_.cut_short(
      [&](const Outbox::Dispatch& dispatch) { return gateway.find_port(dispatch.port->plan().name) != dispatch.port; },
      MessageEvent::kInterrupted);
}

void Route::Messages::stop_receiving() {
  reassembler_.close_all(MessageEvent::kInterrupted);
  timer_.cancel();
}

void Route::Messages::stop_sending() {
  outbox_.cut_short([](const Outbox::Dispatch&) { return true; }, MessageEvent::kInterrupted);
}

void Route::Messages::count(MessageEvent event) {
  const auto index = static_cast<std::size_t>(event);
  ++route_.counters_.messages[index];
  if (RouteTracer* tracer = route_.gateway_.tracer(); tracer != nullptr && event != MessageEvent::kWhole)
    tracer->noted(*route_.outline_, fmt::format("counted as {}", kMessageEventNames[index]));
}

void Route::Messages::note(const MessageSession& session, std::string_view what) {
  RouteTracer* tracer = route_.gateway_.tracer();
  if (tracer == nullptr) return;
  tracer->noted(*route_.outline_, fmt::format("group {0} (0x{0:X}), {1} bytes in {2}: {3}", session.pgn(), session.size,
                                              kFramingNames[static_cast<std::size_t>(session.framing())], what));
}

void Route::Messages::process(const Frame& frame, const Origin& origin) {
  if (frame.extended) far_addresses_[origin.source].reset(j1939::source(frame.id));
  if (!reassembler_.is_part(frame)) return process_single(frame, origin);
  origin_ = origin;
  reassembler_.take(frame, std::uint64_t{origin.source} << 32U | origin.link, route_.scheduler().now());
}

// The actions may make a single frame longer than a frame can be, so they get it as a message.
void Route::Messages::process_single(const Frame& frame, const Origin& origin) {
  Passage passage{frame, frame, origin, route_, route_.matcher_.find(frame, origin.source), route_.gateway_.tracer()};
  if (passage.rule != Matcher::kNoRule && route_.plan_.rules[passage.rule].needs_payload && !frame.remote) {
    incoming_->assign(frame.payload());
    passage.incoming_message = &*incoming_;
    passage.message = working_copy_.copy_of(&*incoming_);
  }
  const Outcome outcome = route_.run_rule(passage);
  if (outcome == Outcome::kForwarded && passage.message != nullptr) assign_next_sequence(passage);
  route_.settle(passage, outcome);
}

template <typename Takes>
std::uint32_t Route::Messages::find_rule(const Frame& head, Takes takes) const {
  const std::vector<Match>& matches = route_.matcher_.matches();
  for (std::uint32_t rule = by_id_.find(head, 0); rule < matches.size(); ++rule) {
    if (takes(matches[rule])) return rule;
  }
  return Matcher::kNoRule;
}

void Route::Messages::begun(MessageSession& session) {
  Decision& decision = decisions_[session.slot];
  decision = {.head = session.head, .origin = origin_, .part = {route_.gateway_.next_message_serial()}};
  Chance chance = Chance::kNever;
  decision.rule = find_rule(session.head, [&](const Match& match) {
    chance = match.chance_of_message(session.head, session.size, origin_.source);
    return chance != Chance::kNever;
  });
  const bool needs_payload =
      route_.passes_frames_ &&
      (chance == Chance::kMaybe || (chance == Chance::kAlways && route_.plan_.rules[decision.rule].needs_payload));
  note(session, needs_payload ? "the rules need its payload, so it is collected"
                              : "the rules need only its id and size, so they run on its first frame");
  needs_payload ? collect(session, decision) : decide_by_header(session, decision);
  watch(session);
}

// Runs the rule on the first frame alone. The message can be streamed only if it keeps its transport protocol and its
// channel is free. Otherwise it is collected.
void Route::Messages::decide_by_header(MessageSession& session, Decision& decision) {
  Passage passage{session.head, session.head, origin_, route_, decision.rule, route_.gateway_.tracer()};
  decision.outcome = route_.run_rule(passage);
  decision.rule_has_run = true;
  decision.head = passage.frame;
  decision.part.id = passage.frame.id;
  if (decision.outcome == Outcome::kError) route_.report_drop(passage, decision.outcome);
  if (decision.outcome != Outcome::kForwarded) return;
  const Framing framing = reassembler_.settings().framing_for(decision.head, session.size, session.message->envelope);
  if (framing == session.framing() && claim_channels(session)) {
    decision.mode = Decision::Mode::kStream;
    if (framing == Framing::kFastPacket) last_sequence_of(decision.head.id) = session.message->envelope.sequence;
  } else {
    collect(session, decision);
  }
}

void Route::Messages::collect(MessageSession& session, Decision& decision) {
  if (session.size > session.message->capacity()) {
    decision.outcome = Outcome::kIncomplete;
    decision.was_counted = true;
    return count(MessageEvent::kTooLong);
  }
  decision.mode = Decision::Mode::kCollect;
  session.collects = true;
  if (is_connection(session.framing())) offer_to_receive(session);
}

void Route::Messages::took(MessageSession& session, const Frame& frame, bool from_receiver) {
  Decision& decision = decisions_[session.slot];
  decision.origin.received = origin_.received;
  switch (decision.mode) {
    case Decision::Mode::kDrop: return drop_frames(frame, origin_, decision.outcome, 1, decision.rule);
    case Decision::Mode::kStream: return stream(session, frame, from_receiver);
    case Decision::Mode::kCollect:
      ++decision.collected_frames;
      if (is_connection(session.framing())) follow_connection(session, frame, from_receiver);
  }
}

void Route::Messages::completed(MessageSession& session) {
  Decision& decision = decisions_[session.slot];
  if (decision.mode != Decision::Mode::kCollect) return;
  const LongMessage& message = *session.message;
  if (!decision.rule_has_run) {
    decision.rule = find_rule(session.head, [&](const Match& match) {
      return match.matches_message(session.head, message.payload(), origin_.source);
    });
  }
  Passage passage{decision.head, session.head,
                  origin_,       route_,
                  decision.rule, route_.gateway_.tracer(),
                  nullptr,       working_copy_.copy_of(&message),
                  &message};
  if (!decision.rule_has_run) {
    decision.outcome = route_.run_rule(passage);
  } else if (const char* flaw = flaw_of(passage.frame, *passage.message)) {
    decision.outcome = passage.fail(flaw);
  }
  if (decision.outcome == Outcome::kForwarded && passage.message != nullptr) {
    const Envelope& envelope = passage.message->envelope;
    if (envelope.arrived_by == Framing::kFastPacket) {
      last_sequence_of(passage.frame.id) = envelope.sequence;
    } else {
      assign_next_sequence(passage);
    }
  }

  const bool sender_waits = decision.answer == Decision::Answer::kReceiving;
  cause_ = sender_waits ? decision.part.serial : 0;
  was_refused_ = false;
  route_.settle(passage, decision.outcome, std::exchange(decision.collected_frames, 0));
  cause_ = 0;
  decision.mode = Decision::Mode::kDrop;  // Only the acknowledgement is still to come.
  if (!sender_waits) return;
  if (!outbox_.has(decision.part.serial)) {
    const bool was_thinned = decision.outcome == Outcome::kThrottled || decision.outcome == Outcome::kHeld;
    return conclude(session, was_thinned || (decision.outcome == Outcome::kForwarded && !was_refused_));
  }
  decision.answer = Decision::Answer::kAwaitingResult;
  decision.answer_by = route_.scheduler().now() + j1939::kConnectionTimeout - j1939::kResponseTime;
  watch(session);
}

void Route::Messages::ended(MessageSession& session, MessageEvent how) {
  Decision& decision = decisions_[session.slot];
  if (!decision.was_counted) count(how);
  if (decision.answer >= Decision::Answer::kReceiving && how != MessageEvent::kAborted) {
    const auto reason =
        how == MessageEvent::kTimedOut ? j1939::AbortReason::kTimeout : j1939::AbortReason::kNoResources;
    // A sender that has restarted would think that the abort is for its new session.
    if (how != MessageEvent::kMissingFrame && how != MessageEvent::kWhole)
      answer(session, j1939::Control::abort(session.pgn(), reason));
  }
  decision.answer = Decision::Answer::kNone;
  if (decision.collected_frames > 0)
    drop_frames(session.first, decision.origin, Outcome::kIncomplete, decision.collected_frames);
  if (decision.mode == Decision::Mode::kStream) {
    route_.for_each_destination(decision.origin, [&](const Outlet& outlet, Recipients) {
      outlet.port->end_message(decision.part.serial, how == MessageEvent::kWhole);
    });
  }
  if (session.framing() == Framing::kFastPacket) return;
  route_.gateway_.channels().release(decision.part.serial);
  if (decision.mode == Decision::Mode::kStream) outbox_.advance_soon();
}

void Route::Messages::rejected(const Frame& frame, std::optional<MessageEvent> why) {
  if (why) count(*why);
  drop_frames(frame, origin_, Outcome::kIncomplete, 1);
}

// Counts `count` frames as dropped. The tap sees only `frame`, the first of them.
void Route::Messages::drop_frames(const Frame& frame, const Origin& origin, Outcome outcome, std::uint64_t count,
                                  std::uint32_t rule) {
  route_.counters_.outcomes[static_cast<std::size_t>(outcome)] += count;
  route_.show_tap(frame, origin, outcome, rule);
}

void Route::Messages::watch(const MessageSession& session) {
  const Decision& decision = decisions_[session.slot];
  const bool polls = decision.mode == Decision::Mode::kStream && is_connection(session.framing());
  timer_.no_later_than(std::min(
      {Reassembler::expiry_of(session), decision.answer_by, polls ? route_.scheduler().now() + kQueuePoll : kNever}));
}

// A streamed connection must not time out while its frames are waiting in our own transmit queues.
void Route::Messages::on_timer() {
  const TimePoint now = route_.scheduler().now();
  reassembler_.for_each_open([&](MessageSession& session) {
    const Decision& decision = decisions_[session.slot];
    if (decision.mode == Decision::Mode::kStream && is_connection(session.framing()) && waits_in_a_queue(session))
      session.active = now;
    if (decision.answer_by <= now) answer_in_time(session);
  });
  reassembler_.expire(now);
  reassembler_.for_each_open([&](const MessageSession& session) { watch(session); });
}

}  // namespace canroute
