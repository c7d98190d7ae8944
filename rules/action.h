// What a rule does to a frame. Actions are built off the frame path; from start() on they belong to the forwarding
// thread, where they may not block or allocate.
#pragma once

#include <array>
#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "can/frame.h"
#include "messages/long_message.h"
#include "text/journal.h"
#include "time/scheduler.h"

namespace canroute {

enum class Outcome : std::uint8_t {
  kForwarded,
  kFiltered,
  kThrottled,
  kHeld,
  kBadChecksum,
  kError,
  kIncomplete,
  kLooped,
  kSwitchedOff
};
inline constexpr std::array<std::string_view, 9> kOutcomeNames = {
    "forwarded", "filtered", "throttled", "held", "bad_checksum", "error", "incomplete", "looped", "switched_off"};

// Things worth counting that do not decide a frame's outcome.
enum class Incident : std::uint8_t { kGenerated, kGenerationFailed, kSaturated, kStateFull, kLuaError, kLoop };
inline constexpr std::array<std::string_view, 6> kIncidentNames = {"generated",  "generation_failed", "saturated",
                                                                   "state_full", "lua_error",         "loop"};

struct Origin {
  static constexpr std::uint16_t kNoSource = UINT16_MAX;  // For a frame that a timer made.
  std::uint16_t source = kNoSource;                       // The place of the frame's port in the route's "from".
  std::uint32_t link = 0;                                 // The peer that sent it, where a port has several.
  TimePoint received;
};

struct Passage;

// The route around the rules, as actions see it.
class RuleHost {
 public:
  virtual ~RuleHost() = default;
  virtual Scheduler& scheduler() = 0;
  virtual Journal& journal() = 0;
  [[nodiscard]] virtual std::string_view source_name(const Origin& origin) const = 0;
  virtual void count(Incident incident) = 0;
  // Each sends the passage's frame as an extra one: where the route leads, back to its sender, or to a named port.
  // None runs a rule before it returns.
  virtual void send_on(const Passage& passage) = 0;
  virtual void send_back(const Passage& passage) = 0;
  virtual bool send_to(std::string_view port, const Passage& passage) = 0;  // False if there is no such port.
  // Switches any route if `on` is given. Returns whether it is on now, or nothing if there is no such route.
  virtual std::optional<bool> switch_route(std::string_view /*route*/, std::optional<bool> /*on*/) {
    return std::nullopt;
  }
  // For what would hold up other frames: runs `work` on another thread if there is one, and then `done` on this one.
  virtual void run_aside(const std::function<void()>& work, const std::function<void()>& done) {
    work();
    done();
  }
};

// Watches frames meet rules, for `canroute explain`.
class Tracer {
 public:
  virtual ~Tracer() = default;
  virtual void acted(std::string_view action, const Passage& passage, Outcome outcome) = 0;
};

// One frame on its way through one rule. For a whole message, the frames give only the id and the kind.
struct Passage {
  Frame frame;
  const Frame& incoming;  // As it was before the first action.
  Origin origin;
  RuleHost& host;
  std::uint32_t rule = 0;
  Tracer* tracer = nullptr;
  const char* cause = nullptr;     // Of an error that has not been logged yet.
  LongMessage* message = nullptr;  // Null for a frame.
  const LongMessage* incoming_message = nullptr;

  [[nodiscard]] std::span<std::uint8_t> payload() {
    return message != nullptr && !frame.remote ? message->payload() : frame.payload();
  }
  [[nodiscard]] std::span<const std::uint8_t> incoming_payload() const {
    return incoming_message != nullptr ? incoming_message->payload() : incoming.payload();
  }
  // For another frame or message that stems from the same one.
  [[nodiscard]] Passage branch(const Frame& other, LongMessage* other_message) const {
    return {other, incoming, origin, host, rule, nullptr, nullptr, other_message, incoming_message};
  }

  Outcome fail(const char* why) {
    cause = why;
    return Outcome::kError;
  }
};

// A counter or gauge that a script keeps.
struct UserMetric {
  std::string name;
  bool is_counter = false;
  double value = 0;
  const void* owner = nullptr;  // Rules that share a script each report its metrics.
};

struct Forecast;

class Action {
 public:
  virtual ~Action() = default;
  // kForwarded lets the next action run; anything else ends the passage.
  virtual Outcome apply(Passage& passage) = 0;

  // Changes a whole stream as apply() changes a frame. False if none of it goes on. By default, tries one frame.
  virtual bool forecast(Forecast& forecast);

  // True if the next four functions do nothing, so that a reload need not call them.
  [[nodiscard]] virtual bool only_applies() const { return false; }
  virtual void start(RuleHost& /*host*/, std::uint32_t /*rule*/) {}
  // Gives up every timer. Afterwards any thread may destroy the action.
  virtual void stop() {}
  virtual void port_changed(std::string_view /*port*/, bool /*up*/) {}
  virtual void collect(std::vector<UserMetric>& /*metrics*/) const {}
};

using ActionPtr = std::shared_ptr<Action>;

// An action that is only a function from Passage& to Outcome.
template <typename Function>
ActionPtr make_action(Function function) {
  struct Plain final : Action {
    explicit Plain(Function&& body) : body(std::move(body)) {}
    Outcome apply(Passage& passage) override { return body(passage); }
    [[nodiscard]] bool only_applies() const override { return true; }
    Function body;
  };
  return std::make_shared<Plain>(std::move(function));
}

// An action on the payload, which must have `needed` bytes. A remote frame has none, and passes untouched.
template <typename Function>
ActionPtr make_payload_action(std::size_t needed, Function function) {
  return make_action([needed, function = std::move(function)](Passage& passage) mutable {
    if (passage.frame.remote) return Outcome::kForwarded;
    if (passage.payload().size() < needed) return passage.fail("the frame is too short for this action");
    function(passage);
    return Outcome::kForwarded;
  });
}

// A frame that an action makes. With a payload it stands for a whole message, and gives only the id.
struct Blank {
  Frame frame;
  std::optional<std::vector<std::uint8_t>> payload;

  // Returns the message, made in `buffer`, or null for a frame.
  LongMessage* make_message(MessageBuffer& buffer) const {
    if (!payload) return nullptr;
    buffer->assign(*payload);
    buffer->envelope = {};
    return &*buffer;
  }
};

struct Step {
  std::string_view name;  // Of static storage.
  ActionPtr action;
};

// Actions in order. A frame that comes out as kForwarded is legal.
class Pipeline final : public Action {
 public:
  Pipeline() = default;
  explicit Pipeline(std::vector<Step> steps) : steps_(std::move(steps)) {}

  Outcome apply(Passage& passage) override;
  bool forecast(Forecast& forecast) override;
  [[nodiscard]] bool only_applies() const override;
  void start(RuleHost& host, std::uint32_t rule) override;
  void stop() override;
  void port_changed(std::string_view port, bool up) override;
  void collect(std::vector<UserMetric>& metrics) const override;

  [[nodiscard]] const std::vector<Step>& steps() const { return steps_; }
  void prepend(const std::vector<Step>& steps) { steps_.insert(steps_.begin(), steps.begin(), steps.end()); }
  // For a frame that the rules made themselves: whether it is to be sent. A failure is counted.
  bool prepare(Passage& passage);

 private:
  std::vector<Step> steps_;
};

// An action with actions of its own.
class NestingAction : public Action {
 public:
  explicit NestingAction(Pipeline inner) : inner_(std::move(inner)) {}
  void start(RuleHost& host, std::uint32_t rule) override { inner_.start(host, rule); }
  void stop() override { inner_.stop(); }
  void port_changed(std::string_view port, bool up) override { inner_.port_changed(port, up); }
  void collect(std::vector<UserMetric>& metrics) const override { inner_.collect(metrics); }

 protected:
  Pipeline& inner() { return inner_; }

 private:
  Pipeline inner_;
};

}  // namespace canroute
