// The signals of a message that is composed from the latest values of other messages.
//
// A source is usable while it is younger than its time-out and carries no marker. The message is "live" while all its
// sources are usable. Otherwise each signal takes its fallback value, and if a signal that needs one has none, the
// message stops. Before every source has been heard once, nothing is sent at all.
//
// Made on the control thread, used on the forwarding thread. It allocates only for a log line, and where an expression
// does.
#pragma once

#include "rules/action.h"
#include "rules/lua/expressions.h"
#include "signals/conversion.h"
#include "time/token_bucket.h"

namespace canroute {

enum class CompositionState : std::uint8_t { kWaiting, kLive, kFallback, kStopped };
inline constexpr std::array<std::string_view, 4> kCompositionStateNames = {"waiting", "live", "fallback", "stopped"};

struct ComposedSignal {
  Signal target;
  // A constant, an expression, or with neither a copy of the one input.
  std::optional<Encoded> constant;
  std::optional<std::size_t> expression;
  std::vector<std::size_t> inputs;  // Places among the sources.
  // Its fallback applies when one of the signal's own inputs fails, and spares the other signals.
  Conversion conversion;
  std::optional<Encoded> message_fallback;  // Applies when any source fails that has no such cover.
  bool is_only_fallback = false;
};

struct CompositionPlan {
  LatestSignals sources;
  std::vector<Duration> timeouts;       // As the sources.
  std::vector<ComposedSignal> signals;  // Multiplexers first.
  bool has_message_fallback = false;
  std::unique_ptr<LuaExpressions> expressions;  // Null if there are none.
};

class Composition {
 public:
  explicit Composition(CompositionPlan plan) : plan_(std::move(plan)), usable_(plan_.sources.size()) {}

  // `on_change` hears when the message may have changed, and must not call write() at once.
  void start(RuleHost& host, std::function<void()> on_change);
  void stop();
  // Writes the signals into a blank payload. False if the message must not be sent.
  bool write(std::span<std::uint8_t> payload);

  [[nodiscard]] const LatestSignals& sources() const { return plan_.sources; }
  [[nodiscard]] CompositionState state() const { return state_; }
  // Why it is not live. Allocates.
  [[nodiscard]] std::string cause() const;

 private:
  [[nodiscard]] bool has_its_inputs(const ComposedSignal& signal) const;
  [[nodiscard]] bool needs_message_fallback() const;
  [[nodiscard]] std::optional<Encoded> substitute_for(const ComposedSignal& signal) const;
  void assess();
  std::optional<Encoded> compute(const ComposedSignal& signal);
  void enter(CompositionState state);
  void log_state();

  CompositionPlan plan_;
  std::vector<bool> usable_;
  bool all_usable_ = false;
  RuleHost* host_ = nullptr;
  std::function<void()> on_change_;
  const ComposedSignal* failed_ = nullptr;  // Its expression had no result when the message was last written.
  CompositionState state_ = CompositionState::kWaiting;
  std::optional<CompositionState> logged_state_;
  TokenBucket lines_;
  std::unique_ptr<Timer> expiry_timer_;
  std::unique_ptr<Timer> log_timer_;
};

}  // namespace canroute
