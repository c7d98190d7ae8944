// The action that runs a Lua script, and restarts it when it runs out of memory.
//
// A script that has filled its memory would fail on every call, each time after a full garbage collection, so it is
// restarted with fresh state. Freeing the old state and running the top level can take tens of milliseconds. That is
// done on another thread, and meanwhile only the frames that reach this script are dropped.
#include <fmt/core.h>

#include "rules/lua/runtime.h"

namespace canroute {
namespace {

class ScriptAction final : public Action {
 public:
  explicit ScriptAction(LuaScript script)
      : script_(std::move(script)),
        result_(script_.message_room),
        runtime_(std::make_unique<LuaRuntime>(script_, limits_, metrics_)) {}

  Outcome apply(Passage& passage) override {
    if (!runtime_) return Outcome::kError;
    const Outcome outcome = runtime_->apply(passage, result_);
    if (runtime_->memory_exhausted()) restart();
    return outcome;
  }

  // The analysis reports a script instead of guessing its effect.
  bool forecast(Forecast& /*forecast*/) override { return false; }

  // Several rules of a route may share one script, so each of the following functions can be called more than once.
  void start(RuleHost& host, std::uint32_t rule) override {
    if (host_ != nullptr) return;
    host_ = &host;
    rule_ = rule;
    runtime_->start(host, rule, [this] { restart(); });
  }

  void stop() override {
    if (runtime_) runtime_->stop();
    if (restart_) restart_->is_wanted = false;
    host_ = nullptr;
  }

  void port_changed(std::string_view port, bool up) override {
    if (host_ == nullptr) return;
    const auto known =
        std::ranges::find(port_states_, port, [](const auto& state) -> std::string_view { return state.first; });
    if (known == port_states_.end()) {
      port_states_.emplace_back(port, up);
    } else if (std::exchange(known->second, up) == up) {
      return;
    }
    if (!runtime_) return;
    runtime_->call_hook("on_port", port, up);
    if (runtime_->memory_exhausted()) restart();
  }

  void collect(std::vector<UserMetric>& metrics) const override {
    if (std::ranges::find(metrics, this, &UserMetric::owner) != metrics.end()) return;
    for (const UserMetric& metric : runtime_ ? runtime_->metrics() : metrics_)
      metrics.emplace_back(metric).owner = this;
  }

 private:
  struct Restart {
    std::unique_ptr<LuaRuntime> runtime;  // The old runtime, then the new one. Null if the restart fails.
    bool is_wanted = true;                // Forwarding thread.
  };

  // Capturing `this` is safe: the action is destroyed on the thread that runs the work, and after the work.
  void restart() {
    runtime_->stop();
    metrics_ = runtime_->metrics();
    restart_ = std::make_shared<Restart>(Restart{std::move(runtime_)});
    host_->run_in_background(
        [this, restart = restart_] {
          restart->runtime.reset();
          try {
            restart->runtime = std::make_unique<LuaRuntime>(script_, limits_, metrics_);
          } catch (const BadInput&) {
            restart->runtime.reset();
          }
        },
        [this, restart = restart_] {
          if (restart->is_wanted) resume(std::move(restart->runtime));
        });
  }

  void resume(std::unique_ptr<LuaRuntime> runtime) {
    runtime_ = std::move(runtime);
    if (!runtime_) {
      return host_->journal().warn(
          fmt::format("{}: the script ran out of memory and cannot start again, so the frames that reach it are "
                      "dropped; fix the script or raise its 'memory', then reload",
                      script_.name));
    }
    runtime_->start(*host_, rule_, [this] { restart(); });
    runtime_->log(Severity::kWarning,
                  "the script ran out of memory, so it starts again with fresh state; look for a table that keeps "
                  "growing, or raise its 'memory'");
    for (const auto& [port, up] : port_states_) runtime_->call_hook("on_port", port, up);
  }

  LuaScript script_;
  MessageBuffer result_;
  ScriptLimits limits_;
  std::vector<UserMetric> metrics_;      // As they were at the last restart.
  std::unique_ptr<LuaRuntime> runtime_;  // Null during a restart, and after one that has failed.
  std::shared_ptr<Restart> restart_;
  RuleHost* host_ = nullptr;
  std::uint32_t rule_ = 0;
  std::vector<std::pair<std::string, bool>> port_states_;
};

}  // namespace

ActionPtr load_script(LuaScript script) { return std::make_shared<ScriptAction>(std::move(script)); }

}  // namespace canroute
