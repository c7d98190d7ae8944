#include "config/desk_tests.h"

#include <fmt/core.h>

#include <deque>

#include "can/frame_text.h"
#include "config/rule_context.h"
#include "gateway/desk.h"

namespace canroute {
namespace {

constexpr Duration kLongestTest = 1h;

LoggedFrame read_test_line(const Value& value, CandumpParser& parser, const Plan& plan) {
  const auto line = value.here([&] { return parser.parse(value.text()); });
  if (!line || line->interface.empty())
    value.fail("write a port and a frame, like 'car 123#DEADBEEF', or with a time, '(0.25) car 123#00'");
  if (plan.find_port(line->interface) == nullptr) value.fail(unknown_port(line->interface, plan));
  if (line->time > kLongestTest) value.fail("a test starts at (0) and lasts at most an hour");
  return *line;
}

// Keeps the first error, which most often explains a failed test.
struct FirstError final : Journal {
  void write(Severity severity, std::string text) override {
    if (severity != Severity::kInfo && line.empty()) line = "; " + std::move(text);
  }
  std::string line;
};

// Order counts within each port.
std::optional<std::pair<Mark, std::string>> run_desk_test(const DeskTest& test, Plan plan, Journal& journal) {
  std::map<std::string, std::deque<const DeskTest::Expected*>, std::less<>> awaited;
  for (const auto& expected : test.out) awaited[expected.line.interface].push_back(&expected);
  std::optional<std::pair<Mark, std::string>> failure;
  Desk desk(std::move(plan), {}, journal, [&](std::string_view port, const Frame& frame, TimePoint when) {
    if (failure) return;
    auto& queue = awaited[std::string(port)];
    const std::string got =
        fmt::format("{} sent {} at {:.6f}", port, to_text(frame), to_seconds(when.time_since_epoch()));
    if (queue.empty()) {
      failure = {test.mark, got + ", which is not expected"};
      return;
    }
    const auto& expected = *queue.front();
    queue.pop_front();
    if (!(expected.line.frame == frame) ||
        (expected.timed && std::chrono::abs(when.time_since_epoch() - expected.line.time) > 1us)) {
      failure = {expected.mark,
                 fmt::format("{}, not {}{}", got, to_text(expected.line.frame),
                             expected.timed ? fmt::format(" at {:.6f}", to_seconds(expected.line.time)) : "")};
    }
  });
  for (const LoggedFrame& line : test.in) {
    desk.run_until(TimePoint(line.time));
    desk.inject(line.interface, line.frame);
  }
  desk.run_until(TimePoint(test.until));
  desk.finish();
  for (const auto& [port, queue] : awaited) {
    if (!failure && !queue.empty())
      failure = {queue.front()->mark, fmt::format("{} did not send {}", port, to_text(queue.front()->line.frame))};
  }
  return failure;
}

}  // namespace

const Shape& desk_test_shape() {
  using namespace shapes;
  static const Shape shape = map({
      {"name", named("text"), "What the test shows."},
      {"in", one_or_list(named("text")),
       "Frames that arrive, as `car 123#00` or with a time in seconds, `(0.25) car 123#00`. Without times they are 1ms "
       "apart."},
      {"out", one_or_list(named("text")),
       "All that must be sent, in each port's order and in the same form. A time is checked if given.", kRequired},
      {"until", named("time"), "Keep timers running up to this time. Default: that of the last frame in."},
  });
  return shape;
}

DeskTest read_desk_test(const Value& value, const Plan& plan, std::size_t number) {
  const Fields fields(value, desk_test_shape(), "a test");
  DeskTest test{fields.has("name") ? in_quotes(fields["name"].text()) : std::to_string(number), value.node().mark};
  fields.read("in", [&](const Value& lines) {
    CandumpParser parser;
    for (const Value& line : lines.each()) test.in.push_back(read_test_line(line, parser, plan));
  });
  for (const Value& line : fields["out"].each()) {
    CandumpParser parser;
    test.out.push_back({line.node().mark, read_test_line(line, parser, plan), line.text().starts_with('(')});
  }
  fields.read_time("until", test.until);
  if (test.until > kLongestTest) fields["until"].fail("a test lasts at most an hour");
  return test;
}

void run_desk_tests(ConfigurationFile& file, const std::vector<DeskTest>& tests) {
  std::vector<std::pair<Mark, std::string>> failures;
  for (const DeskTest& test : tests) {
    auto fresh = file.read();
    if (!fresh) return;
    FirstError journal;
    if (const auto failure = run_desk_test(test, std::move(fresh->plan), journal)) {
      failures.emplace_back(failure->first,
                            fmt::format("test {} failed: {}{}", test.name, failure->second, journal.line));
    }
  }
  for (auto& [mark, message] : failures) file.diagnostics().error(mark, std::move(message));
}

}  // namespace canroute
