#include <fmt/core.h>

#include "can/frame_text.h"
#include "cli/loading.h"
#include "cli/terminal.h"
#include "gateway/desk.h"
#include "text/text.h"
#include "text/units.h"

namespace canroute {
namespace {

class Explainer final : public RouteTracer, public FrameTap, public Journal {
 public:
  void entered(const RouteOutline& route, const RulePlan* rule) override {
    ++routes_;
    print(fmt::format("route {}\n", route.name));
    if (rule == nullptr) return print("  no rule matches: filtered\n");
    print(fmt::format("  rule {} matches ({})\n", rule->name, printable(rule->place)));
  }

  void acted(std::string_view action, const Passage& passage, Outcome outcome) override {
    print(fmt::format("    {:<16} {}\n", action, outcome == Outcome::kForwarded ? to_text(passage.frame) : "stops it"));
  }

  void left(const Passage& passage, Outcome outcome) override {
    print(fmt::format("  {}{}{}\n", kOutcomeNames[static_cast<std::size_t>(outcome)],
                      passage.cause != nullptr ? ": " : "", passage.cause != nullptr ? passage.cause : ""));
  }

  void observe(std::string_view port, Sighting sighting, const Frame& frame, TimePoint when,
               std::string_view reason) override {
    arrived_ = arrived_ || sighting == Sighting::kReceived;
    if (sighting == Sighting::kSent) {
      const Duration delay = when.time_since_epoch();
      results_.push_back(
          {"  " + std::string(port), to_text(frame), delay > 0ns ? "after " + duration_text(delay) : ""});
    } else if (std::ranges::count(kDropReasonNames, reason) > 0) {
      results_.push_back({"  " + std::string(port), to_text(frame), "dropped: " + std::string(reason)});
    }
  }

  void write(Severity /*severity*/, std::string text) override {
    if (text.find(": dropped ") == std::string::npos) print("    log: " + printable(text) + "\n");
  }

  void conclude(std::string_view port) const {
    if (!arrived_) print(fmt::format("the 'accept' of {} keeps it out\n", port));
    if (arrived_ && routes_ == 0) print(fmt::format("no route takes frames from {}\n", port));
    print(results_.empty() ? "nothing comes out\n" : "out\n" + table_text(results_, "lll"));
  }

 private:
  bool arrived_ = false;
  std::size_t routes_ = 0;
  std::vector<std::vector<std::string>> results_;
};

}  // namespace

int explain_command(const ExplainOptions& options) {
  const Frame frame = parse_frame(options.frame);
  if (frame.error) throw BadInput("this is an error frame, which feeds the metrics and meets no rule");
  ConfigurationFile file(options.configuration);
  auto configuration = read_or_report(file);
  if (!configuration) return kExitBadInput;
  Plan& plan = configuration->plan;
  const std::string port = require_port(options.port, plan);
  const auto database = plan.find_port(port)->database;
  const Message* message = database ? database->find(frame.tagged_id()) : nullptr;
  print(fmt::format("{} comes in on {}{}\n", to_text(frame), port,
                    message != nullptr ? " as message " + printable(message->name) : ""));

  // Only what this frame causes is of interest.
  std::erase_if(plan.routes, [&](const RoutePlan& route) { return std::ranges::count(route.from, port) == 0; });
  Explainer explainer;
  Desk desk(std::move(plan), {}, explainer, [](std::string_view, const Frame&, TimePoint) {});
  desk.gateway().set_tracer(&explainer);
  desk.gateway().set_tap(&explainer);
  desk.inject(port, frame);
  desk.finish();
  explainer.conclude(port);
  return 0;
}

}  // namespace canroute
