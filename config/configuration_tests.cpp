#include "config/configuration_tests.h"

#include <fmt/core.h>

#include <deque>

#include "can/frame_text.h"
#include "config/rule_context.h"
#include "gateway/offline_gateway.h"
#include "recordings/candump.h"
#include "recordings/log_clock.h"

namespace canroute {
namespace {

constexpr Duration kLongestTest = 1h;

// CandumpParser reads the time and the port, but cannot parse a DoIP message. On a DoIP port, the parser therefore gets
// an empty frame in place of the message, and the message is parsed separately.
ConfigurationTest::Line read_test_line(const Value& value, LogClock& clock, const Plan& plan) {
  std::string_view rest = value.text();
  std::string_view name = take_word(rest);
  if (name.starts_with('(')) name = take_word(rest);
  const PortPlan* port = plan.find_port(name);
  const bool is_message = port != nullptr && port->traits().largest_message;
  const std::string text =
      is_message ? value.text().substr(0, value.text().size() - rest.size()) + " 000#" : value.text();
  auto line = value.here([&] { return CandumpParser().parse(text); });
  if (!line || line->interface.empty())
    value.fail("write a port and a frame, like 'car 123#DEADBEEF', or with a time, '(0.25) car 123#00'");
  if (plan.find_port(line->interface) == nullptr) value.fail(unknown_port(line->interface, plan));
  clock.set_time(*line);
  if (line->time > kLongestTest) value.fail("this time is too late; a test starts at (0) and lasts at most an hour");
  ConfigurationTest::Line result{value.node().mark, line->time, value.text().starts_with('('), line->interface,
                                 line->frame};
  if (is_message) result.content = value.here([&] { return DoipTextMessage::parse(trim(rest)); });
  return result;
}

std::string content_text(const ConfigurationTest::Content& content) {
  return std::visit([](const auto& either) { return to_text(either); }, content);
}

// Keeps the first warning or error that the gateway logs, because that usually explains a failed test.
struct FirstError final : Journal {
  void write(Severity severity, std::string text) override {
    if (severity != Severity::kInfo && line.empty()) line = "; " + std::move(text);
  }
  std::string line;
};

// Returns the first failure. The order of frames is checked on each port, but not between ports.
std::optional<std::pair<Mark, std::string>> run_configuration_test(const ConfigurationTest& test, Plan plan,
                                                                   Journal& journal) {
  std::map<std::string, std::deque<const ConfigurationTest::Line*>, std::less<>> awaited;
  for (const auto& expected : test.out) awaited[expected.port].push_back(&expected);
  std::optional<std::pair<Mark, std::string>> failure;
  const auto compare = [&](std::string_view port, const ConfigurationTest::Content& sent, TimePoint when) {
    if (failure) return;
    auto& queue = awaited[std::string(port)];
    const std::string got =
        fmt::format("{} sent {} at {:.6f}", port, content_text(sent), to_seconds(when.time_since_epoch()));
    if (queue.empty()) {
      failure = {test.mark, got + ", which is not expected"};
      return;
    }
    const auto& expected = *queue.front();
    queue.pop_front();
    if (expected.content != sent ||
        (expected.timed && std::chrono::abs(when.time_since_epoch() - expected.time) > 1us)) {
      failure = {expected.mark,
                 fmt::format("{}, not {}{}", got, content_text(expected.content),
                             expected.timed ? fmt::format(" at {:.6f}", to_seconds(expected.time)) : "")};
    }
  };
  OfflineGateway offline(std::move(plan), {}, journal, compare, compare);
  for (const ConfigurationTest::Line& line : test.in) {
    offline.run_until(TimePoint(line.time));
    std::visit([&](const auto& either) { offline.inject(line.port, either); }, line.content);
  }
  offline.run_until(TimePoint(test.until));
  offline.finish();
  for (const auto& [port, queue] : awaited) {
    if (!failure && !queue.empty())
      failure = {queue.front()->mark, fmt::format("{} did not send {}", port, content_text(queue.front()->content))};
  }
  return failure;
}

}  // namespace

const Shape& configuration_test_shape() {
  using namespace shapes;
  static const Shape shape = map({
      {"name", named("text"), "What the test shows."},
      {"in", one_or_list(named("text")),
       "Frames that arrive, as `car 123#00` or with a time in seconds, `(0.25) car 123#00`. Without times they are 1ms "
       "apart. On a `doip` port, an ECU's address and a whole request: `tester 0010#22F190`."},
      {"out", one_or_list(named("text")),
       "Every frame that must be sent, written like `in`, and in the right order for each port. A time is checked if "
       "it is given.",
       kRequired},
      {"until", named("time"), "Keep timers running up to this time. Default: the time of the last input frame."},
  });
  return shape;
}

ConfigurationTest read_configuration_test(const Value& value, const Plan& plan, std::size_t number) {
  const Fields fields(value, configuration_test_shape(), "a test");
  ConfigurationTest test{fields.has("name") ? in_quotes(fields["name"].text()) : std::to_string(number),
                         value.node().mark};
  fields.read("in", [&](const Value& lines) {
    LogClock clock;
    for (const Value& line : lines.each()) test.in.push_back(read_test_line(line, clock, plan));
  });
  for (const Value& line : fields["out"].each()) {
    LogClock clock;
    test.out.push_back(read_test_line(line, clock, plan));
  }
  fields.read_time("until", test.until);
  if (test.until > kLongestTest) fields["until"].fail("a test lasts at most an hour");
  return test;
}

void run_configuration_tests(ConfigurationFile& file, const std::vector<ConfigurationTest>& tests) {
  std::vector<std::pair<Mark, std::string>> failures;
  for (const ConfigurationTest& test : tests) {
    auto fresh = file.read();
    if (!fresh) return;
    FirstError journal;
    if (const auto failure = run_configuration_test(test, std::move(fresh->plan), journal)) {
      failures.emplace_back(failure->first,
                            fmt::format("test {} failed: {}{}", test.name, failure->second, journal.line));
    }
  }
  for (auto& [mark, message] : failures) file.diagnostics().error(mark, std::move(message));
}

}  // namespace canroute
