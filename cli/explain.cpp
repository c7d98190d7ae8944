// `canroute explain`: passes frames through the gateway in virtual time, and prints each route, rule and action that
// they meet.
#include <fmt/core.h>

#include "can/frame_text.h"
#include "cli/isotp_peers.h"
#include "cli/loading.h"
#include "cli/terminal.h"
#include "gateway/offline_gateway.h"
#include "messages/segmentation.h"
#include "text/text.h"
#include "text/units.h"

namespace canroute {
namespace {

class Explainer final : public RouteTracer, public FrameTap, public Journal {
 public:
  void entered(const RouteOutline& route, const RulePlan* rule) override {
    enter(route);
    if (rule == nullptr) return print("  no rule matches: filtered\n");
    print(fmt::format("  rule {} matches ({})\n", rule->name, printable(rule->place)));
  }

  void acted(std::string_view action, const Passage& passage, Outcome outcome) override {
    const std::string result =
        passage.message != nullptr ? to_text(passage.frame, *passage.message) : to_text(passage.frame);
    print(fmt::format("    {:<16} {}\n", action, outcome == Outcome::kForwarded ? result : "stops it"));
  }

  void noted(const RouteOutline& route, std::string_view about_a_message) override {
    enter(route);
    print(fmt::format("  {}\n", about_a_message));
  }

  void left(const Passage& passage, Outcome outcome) override {
    print(fmt::format("  {}{}{}\n", kOutcomeNames[static_cast<std::size_t>(outcome)],
                      passage.cause != nullptr ? ": " : "", passage.cause != nullptr ? passage.cause : ""));
  }

  void observe(std::string_view port, Sighting sighting, const Frame& frame, TimePoint when,
               std::string_view reason) override {
    arrived_ = arrived_ || sighting == Sighting::kReceived;
    if (sighting == Sighting::kSent) {
      note_sent(port, to_text(frame), when);
    } else if (std::ranges::count(kDropReasonNames, reason) > 0 && std::ranges::count(kOutcomeNames, reason) == 0) {
      results_.push_back({"  " + std::string(port), to_text(frame), "dropped: " + std::string(reason)});
    }
  }

  void write(Severity /*severity*/, std::string text) override {
    if (text.find(": dropped ") == std::string::npos) print("    log: " + printable(text) + "\n");
  }

  void note_sent(std::string_view port, std::string text, TimePoint when) {
    const Duration delay = when.time_since_epoch();
    results_.push_back({"  " + std::string(port), std::move(text), delay > 0ns ? "after " + duration_text(delay) : ""});
  }

  void note_reception(Reception reception) {
    constexpr std::array<std::string_view, 5> kMeanings = {"", "the gateway has no room for the request",
                                                           "the ECU's port is down", "the request is too long",
                                                           "no entry of 'isotp' has this address"};
    arrived_ = is_routed_ = true;
    if (reception != Reception::kAccepted)
      print(fmt::format("the tester gets a negative acknowledgement: {}\n",
                        kMeanings[static_cast<std::size_t>(reception)]));
  }

  void conclude(std::string_view port, bool has_isotp) const {
    if (!arrived_) print(fmt::format("the 'accept' filter of port {} rejects this frame\n", port));
    if (arrived_ && !is_routed_)
      print(fmt::format("no route takes {} from {}\n", has_isotp ? "this frame" : "frames", port));
    print(results_.empty() ? "nothing comes out\n" : "out\n" + table_text(results_, "lll"));
  }

 private:
  void enter(const RouteOutline& route) {
    is_routed_ = true;
    if (std::exchange(route_, &route) != &route)
      print(fmt::format("{} {}{}\n", route.is_diagnostic ? "isotp" : "route", route.name,
                        route.is_offloaded ? " (offloaded: the kernel does the same, but without a queue)" : ""));
  }

  bool arrived_ = false;
  bool is_routed_ = false;
  const RouteOutline* route_ = nullptr;
  std::vector<std::vector<std::string>> results_;
};

// Parses a FRAME argument. If a route has `multi_frame`, an extended id with more than 8 bytes is a whole message, and
// is split into its frames.
std::vector<Frame> frames_in(const std::string& text, const Plan& plan) {
  const auto route =
      std::ranges::find_if(plan.routes, [](const RoutePlan& one) { return one.multi_frame.has_value(); });
  const std::optional<MultiFrame> settings = route != plan.routes.end() ? route->multi_frame : std::nullopt;
  constexpr std::size_t kDataStart = 9;
  const std::string_view data = std::string_view(text).substr(std::min(text.size(), kDataStart));
  const bool is_hex = std::ranges::all_of(data, [](char digit) { return hex_value(digit) >= 0; });
  if (!settings || text.find('#') != kDataStart - 1 || data.size() <= 2 * kMaxClassicLength || !is_hex) {
    const Frame frame = parse_frame(text);
    if (frame.error)
      throw BadInput("this is an error frame; error frames are counted in the metrics, but never reach a rule");
    return {frame};
  }
  const Frame head = parse_frame(text.substr(0, kDataStart));
  MessageBuffer message(data.size());
  message->assign(DataPattern::parse(data, data.size()).value);
  if (const char* flaw = flaw_of(head, *message)) throw BadInput(flaw);
  return frames_of(head, *message, *settings);
}

// A signal on the port that a composed message reads.
struct SignalUser {
  std::string route;
  std::shared_ptr<LatestSignal> latest;
};

std::vector<SignalUser> signal_users_on(const std::string& port, const Plan& plan) {
  std::vector<SignalUser> users;
  for (const RoutePlan& route : plan.routes) {
    if (!route.composition) continue;
    for (const auto& latest : route.composition->sources()) {
      if (latest->source.port == port) users.push_back({route.name, latest});
    }
  }
  return users;
}

void explain_signal_users(const std::vector<SignalUser>& users, const std::vector<Frame>& frames, Journal& journal) {
  LatestSignals signals;
  for (const SignalUser& user : users) signals.push_back(user.latest);
  SignalListener listener(signals, journal);
  for (const Frame& frame : frames) listener.take(frame, 0, {});
  for (const auto& [route, latest] : users) {
    if (!latest->reading) continue;
    const Signal& signal = latest->source.signal;
    const std::string_view marker = kMarkerTexts[static_cast<std::size_t>(latest->marker())];
    const std::string value =
        marker.empty() ? signal.value_text(latest->reading->bits) + " " + signal.unit : std::string(marker);
    print(printable(fmt::format("the composed message {} takes {}: {}", route, latest->source.text(), trim(value))) +
          "\n");
  }
}

}  // namespace

int explain_command(const ExplainOptions& options) {
  ConfigurationFile file(options.configuration);
  auto configuration = read_or_report(file);
  if (!configuration) return kExitBadInput;
  Plan& plan = configuration->plan;
  const std::string port = require_port(options.port, plan);
  const std::vector<SignalUser> users = signal_users_on(port, plan);
  // Empty the routes that do not read from this port, so that the output shows only what these frames cause.
  for (RoutePlan& route : plan.routes) {
    if (std::ranges::count(route.from, port) == 0) route = {.name = route.name};  // A script may switch it by name.
  }
  const bool has_isotp = !plan.isotp.empty();
  IsoTpPeers peers(plan);
  std::vector<Frame> frames;
  std::vector<DoipTextMessage> requests;
  for (const std::string& text : options.frames) {
    if (plan.find_port(port)->traits().largest_message) {
      print(fmt::format("{} comes in on {}\n", to_text(requests.emplace_back(DoipTextMessage::parse(text))), port));
    } else {
      const auto segments = peers.frames_of(port, text);
      std::ranges::copy(segments ? *segments : frames_in(text, plan), std::back_inserter(frames));
    }
  }
  const auto database = plan.find_port(port)->database;
  for (const Frame& frame : frames) {
    const Message* message = database ? database->find(frame.tagged_id()) : nullptr;
    print(fmt::format("{} comes in on {}{}\n", to_text(frame), port,
                      message != nullptr ? " as message " + printable(message->name) : ""));
  }

  Explainer explainer;
  explain_signal_users(users, frames, explainer);
  OfflineGateway offline(
      std::move(plan), {}, explainer,
      [&](std::string_view to, const Frame& frame, TimePoint /*when*/) { peers.note_sent(to, frame); },
      [&](std::string_view to, const DoipTextMessage& sent, TimePoint when) {
        explainer.note_sent(to, to_text(sent), when);
      });
  offline.gateway().set_tracer(&explainer);
  offline.gateway().set_tap(&explainer);
  for (const Frame& frame : frames) offline.inject(port, frame);
  for (const DoipTextMessage& request : requests) explainer.note_reception(offline.inject(port, request));
  peers.finish_transfers(offline);
  offline.finish();
  explainer.conclude(port, has_isotp);
  return 0;
}

}  // namespace canroute
