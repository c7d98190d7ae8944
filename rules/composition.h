// Composes a message from the latest values of signals in other messages, which are its "sources".
//
// A source is usable while it is younger than its timeout and holds no marker. The message is "live" while all its
// sources are usable. Otherwise the affected signals take their fallback values, and if such a signal has none, the
// message stops. Nothing is sent until every source has been received once.
//
// Constructed on the control thread and used on the forwarding thread. Only log lines and Lua expressions allocate.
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
  // The value is the constant or the expression. If neither is set, it is a copy of the single input.
  std::optional<Encoded> constant;
  std::optional<std::size_t> expression;
  std::vector<std::size_t> inputs;  // Indexes into CompositionPlan::sources.
  // `conversion.fallback` applies when one of this signal's own inputs fails, and does not affect the other signals.
  Conversion conversion;
  std::optional<Encoded> message_fallback;  // Applies when any signal that has no fallback of its own fails.
  bool is_only_fallback = false;
};

struct CompositionPlan {
  LatestSignals sources;
  std::vector<Duration> timeouts;       // One for each source.
  std::vector<ComposedSignal> signals;  // Multiplexers first.
  bool has_message_fallback = false;
  std::unique_ptr<LuaExpressions> expressions;  // Null if there are none.
};

class Composition {
 public:
  explicit Composition(CompositionPlan plan) : plan_(std::move(plan)), usable_(plan_.sources.size()) {}

  // `on_change` is called when the message may have changed. It must not call write() directly.
  void start(RuleHost& host, std::function<void()> on_change);
  void stop();
  // Writes the signals into a blank payload. Returns false if the message must not be sent.
  bool write(std::span<std::uint8_t> payload);

  [[nodiscard]] const LatestSignals& sources() const { return plan_.sources; }
  [[nodiscard]] CompositionState state() const { return state_; }
  // Why the message is not live. Allocates.
  [[nodiscard]] std::string cause() const;

 private:
  [[nodiscard]] bool has_usable_inputs(const ComposedSignal& signal) const;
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
  const ComposedSignal* failed_ = nullptr;  // The signal whose expression had no result in the last write().
  CompositionState state_ = CompositionState::kWaiting;
  std::optional<CompositionState> logged_state_;
  TokenBucket lines_;
  std::unique_ptr<Timer> expiry_timer_;
  std::unique_ptr<Timer> log_timer_;
};

}  // namespace canroute
