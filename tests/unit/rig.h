// What the unit tests share: random frames, and a gateway made from YAML that runs in virtual time.
#pragma once

#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <rapidcheck/gtest.h>

#include <random>

#include "can/frame_text.h"
#include "config/configuration.h"
#include "gateway/offline_gateway.h"
#include "text/text.h"

namespace canroute {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using Texts = std::vector<std::string>;

inline std::ostream& operator<<(std::ostream& out, const Frame& frame) { return out << to_text(frame); }

// A property gets one seed from RapidCheck, and draws the rest from this.
class Dice {
 public:
  explicit Dice(std::uint32_t seed) : engine_(seed) {}
  std::uint32_t below(std::uint64_t limit) { return static_cast<std::uint32_t>(engine_() % limit); }
  bool one_in(std::uint32_t chances) { return below(chances) == 0; }
  // Ids and bytes come in clusters, so that near misses and long runs of equal bits are common.
  TaggedId id(bool extended);
  Frame frame();

 private:
  std::mt19937 engine_;
};

struct KeptJournal final : Journal {
  void write(Severity /*severity*/, std::string text) override { lines.push_back(std::move(text)); }
  Texts lines;
};

// Throws with the errors.
Plan plan_of(const std::string& yaml);
// Errors and warnings.
std::string problems_of(const std::string& yaml);

// Ports "a", "b" and "c" are simulated buses if their YAML says so, and otherwise take no time.
class Rig {
 public:
  struct Sent {
    std::string port;
    Frame frame;
    Duration time;
  };

  explicit Rig(const std::string& yaml) { load(yaml); }
  ~Rig() { gateway.install({}); }
  // One route from a to b.
  static std::string with_rules(const std::string& rules, const std::string& b_keys = "");

  void load(const std::string& yaml);
  // Together, as one batch.
  void receive(const Texts& frames, std::string_view port = "a");
  void run_for(Duration time) { scheduler.run_until(scheduler.now() + time); }
  // The frames sent since the last call.
  Texts take();
  Texts pass(const Texts& frames) {
    receive(frames);
    return take();
  }

  PortSnapshot port(std::string_view name) const { return gateway.find_port(name)->snapshot(); }
  RouteSnapshot route() { return gateway.snapshot().routes.at(0); }
  std::uint64_t outcomes(Outcome outcome) { return route().counters.outcomes[static_cast<std::size_t>(outcome)]; }
  std::uint64_t incidents(Incident incident) { return route().counters.incidents[static_cast<std::size_t>(incident)]; }

  Scheduler scheduler;
  KeptJournal journal;
  Gateway gateway{scheduler, journal};
  std::vector<Sent> sent;

 private:
  Setup setup_;
};

// What one rule's actions make of the frames.
Texts acted(const std::string& actions, const Texts& frames);

}  // namespace canroute
