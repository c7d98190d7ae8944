// Messages that are composed from the latest signals of other messages, in virtual time.
#include "tests/unit/message_rig.h"

namespace canroute {
namespace {

std::string composed_ports() {
  const std::string keys = "type: socketcan, dbc: " CANROUTE_CASES "/composed.dbc, interface: ";
  return "ports: {a: {" + keys + "a}, b: {" + keys + "b}, c-2: {" + keys + "c}}\n";
}

// The keys start on line 5.
std::string composing(const std::string& keys, const std::string& message = "Pair") {
  return composed_ports() + "periodic:\n- to: b\n  message: " + message + "\n  " + keys + "\n";
}

constexpr const char* kEachSecond = "every: 1s\n  delay: 1s\n  timeout: 1500ms\n  ";
constexpr const char* kSum = "signals: {Level: a.Pair.Level, Limit: a.Pair.Limit + c-2.Pair.Limit, Mode: Charge}";

class ComposedRig : public Rig {
 public:
  explicit ComposedRig(const std::string& keys, const std::string& message = "Pair") : Rig(composing(keys, message)) {}
  Texts after(Duration time) {
    run_for(time);
    return take();
  }
  Texts tick(const Texts& on_a, const Texts& on_c = {}) {
    receive(on_a);
    receive(on_c, "c-2");
    return after(1s);
  }
  std::string state() {
    const auto [state, cause] = route().composition.value();
    return std::string(kCompositionStateNames[static_cast<std::size_t>(state)]) + " " + cause;
  }
};

Texts value_of(const std::string& expression, const std::string& signal = "Limit") {
  return ComposedRig(kEachSecond + ("signals:\n    " + signal + ": " + expression))
      .tick({"100#320A01"}, {"100#140302"});
}

TEST(Composition, WaitsForEverySourceAndStopsWhenOneIsOldOrHasNoValue) {
  ComposedRig rig(std::string(kEachSecond) + kSum);
  EXPECT_THAT(rig.tick({"100#320A00"}), IsEmpty());
  EXPECT_EQ(rig.state(), "waiting c-2.Pair.Limit has not been received yet");
  EXPECT_THAT(rig.tick({"100#320A00"}, {"100#000500"}), ElementsAre("100#320F01"));
  EXPECT_EQ(rig.state(), "live ");
  EXPECT_THAT(rig.tick({"100#320A00"}, {"100#00", "100#R3"}), IsEmpty());
  EXPECT_EQ(rig.state(), "stopped c-2.Pair.Limit has not been received for 1.5s");
  EXPECT_THAT(rig.tick({"100#FF0A00"}, {"100#000500"}), IsEmpty());
  EXPECT_EQ(rig.state(), "stopped a.Pair.Level says 'not available'");
  EXPECT_THAT(rig.tick({"100#32C800"}, {"100#000500"}), ElementsAre("100#32C801"));
  EXPECT_EQ(rig.incidents(Incident::kSaturated), 1);
  EXPECT_THAT(
      rig.journal.lines,
      testing::Contains("route periodic-100: the message has stopped: c-2.Pair.Limit has not been received for 1.5s"));
}

TEST(Composition, HasATimeOutEvenIfTheFileGivesNone) {
  ComposedRig rig(std::string("every: 1s\n  delay: 500ms\n  ") + kSum);
  rig.receive({"100#320A00"});
  rig.receive({"100#320A00"}, "c-2");
  EXPECT_EQ(rig.after(1min).size(), 3);
}

TEST(Composition, TheMessagesFallbackAppliesToAllThatItListsAndTheOthersStayLiveOrSayNothing) {
  ComposedRig rig(std::string(kEachSecond) + kSum + "\n  fallback: {Limit: 0, Mode: Idle}");
  EXPECT_THAT(rig.tick({"100#320A00"}), IsEmpty());
  EXPECT_THAT(rig.tick({"100#FF0A00"}, {"100#000500"}), ElementsAre("100#FF0002"));
  EXPECT_THAT(rig.tick({"100#330A00"}), ElementsAre("100#330002"));
  EXPECT_EQ(rig.state(), "fallback c-2.Pair.Limit has not been received for 1.5s");
  EXPECT_THAT(rig.tick({}), ElementsAre("100#FF0002"));
  EXPECT_THAT(rig.tick({"100#330A00"}, {"100#000500"}), ElementsAre("100#330F01"));
}

TEST(Composition, ASignalsOwnFallbackSparesTheOthers) {
  ComposedRig rig(std::string(kEachSecond) +
                  "signals: {Level: {value: c-2.Pair.Level, fallback: 7}, Limit: a.Pair.Limit}");
  EXPECT_THAT(rig.tick({"100#000A00"}, {"100#FF0000"}), ElementsAre("100#070A00"));
  EXPECT_THAT(rig.tick({}, {"100#010000"}), IsEmpty());
}

TEST(Composition, ExpressionsAreLuaWithTheUsualFunctions) {
  EXPECT_THAT(value_of("a.Pair.Limit-c-2.Pair.Limit"), ElementsAre("100#000700"));
  EXPECT_THAT(value_of("clamp(round(a.Pair.Level / 4), 0, 20) + math.floor(1.5e+0) + 0xE-1"),
              ElementsAre("100#001B00"));
  EXPECT_THAT(value_of("a.Pair.Mode == 'Charge' and abs(-3) or 9"), ElementsAre("100#000300"));
  EXPECT_THAT(value_of("('Charge' ~= c-2.Pair.Mode) and 'Idle' or 'Charge'", "Mode"), ElementsAre("100#000002"));
  EXPECT_THAT(value_of("a.Pair.Level > 49"), ElementsAre("100#000100"));
  EXPECT_THAT(value_of("{value: a.Pair.Level * 2, table: [[0, 0], [200, 50]]}"), ElementsAre("100#001900"));
  EXPECT_THAT(
      ComposedRig(std::string(kEachSecond) + "signals: {Big: a.Wide.Big + 1}", "Wide").tick({"102#01000000000000F0"}),
      ElementsAre("102#02000000000000F0"));
  EXPECT_THAT(
      ComposedRig(std::string(kEachSecond) + "signals: {Big: a.Wide.Big - 2}", "Wide").tick({"102#0100000000000000"}),
      ElementsAre("102#0000000000000000"));
}

TEST(Composition, AnExpressionWithoutAResultSendsNoValue) {
  for (const char* expression :
       {"1 / (a.Pair.Limit - 10)", "1 // (a.Pair.Limit - 10)", "sqrt(-a.Pair.Limit)", "a.Pair.Limit > 0 and nil"}) {
    ComposedRig rig(kEachSecond + std::string("signals:\n    Limit: ") + expression);
    EXPECT_THAT(rig.tick({"100#000A00"}), IsEmpty());
    EXPECT_THAT(rig.state(), HasSubstr("stopped the expression for Limit has no value"));
    EXPECT_EQ(rig.incidents(Incident::kGenerationFailed), 1);
  }
  ComposedRig rig(kEachSecond + std::string("signals: {Limit: 8 / a.Pair.Limit}\n  fallback: {Limit: 1}"));
  EXPECT_THAT(rig.tick({"100#000000"}), ElementsAre("100#000100"));
  EXPECT_THAT(rig.tick({"100#000200"}), ElementsAre("100#000400"));
  EXPECT_EQ(rig.state(), "live ");
}

TEST(Composition, AMistakeIsNamedWithItsLineAndColumn) {
  for (const auto& [value, problem] : std::vector<std::pair<std::string, std::string>>{
           {"1 + a.Pair.Levl", ":7:23: unknown signal 'Levl'; did you mean 'Level'?"},
           {"'1 + a.Pari.Level'", ":7:19: unknown message 'Pari'; did you mean 'Pair'?"},
           {"2 * d-2.Pair.Level", ":7:16: unknown port 'd-2'; did you mean 'c-2'?"},
           {"mim(1, 2)", ":7:12: unknown name 'mim'; did you mean 'min'?"},
           {"Pair.Level", ":7:12: 'Pair.Level' is not a signal of a port"},
           {"a.Pair@1.Level", ":7:18: Pair is no J1939 message"},
           {"a.Temps@0x100.Coolant", ":7:20: a source address is a number"},
           {"a.Pair.Mode == 'Chrage'",
            ":7:27: 'Chrage' is neither a number nor a value of Mode; did you mean 'Charge'?"},
           {"a.Pair.Mode != 1", ":7:24: Lua writes 'not equal' as '~='"},
           {"(1 + 2", ":7:12: this bracket is never closed"},
           {"1 a.Pair.Mode", "no valid expression: ')' expected near 'a.Pair.Mode'"},
           {"(function() while true do end end)()", "unknown name 'function'"},
           {"not_available", "Limit has no way to say 'not_available'"},
           {"{value: a.Pair.Level, convert_units: true}", "cannot be converted"},
           {"{value: a.Pair.Level, table: [[1, 1], [1, 2]]}", "no input may come twice"},
       }) {
    EXPECT_THAT(problems_of(composing("every: 1s\n  signals:\n    Limit: " + value)), HasSubstr(problem));
  }
}

TEST(Composition, AChangeIsSentAtOnceButNeverWithinTheLeastGap) {
  ComposedRig rig(
      "every: 1s\n  on_change: 100ms\n  timeout: 2s\n  signals: {Limit: a.Pair.Limit}\n  fallback: {Limit: 0}");
  for (const auto& [wait, frame] :
       {std::pair{300ms, "100#000100"}, {10ms, "100#000200"}, {10ms, "100#000300"}, {200ms, "100#090300"}}) {
    rig.run_for(wait);
    rig.receive({frame});
  }
  rig.run_for(2100ms);
  Texts sent;
  for (const Rig::Sent& one : rig.sent) sent.push_back(fmt::format("{} {}", one.time / 1ms, one.frame.data[1]));
  EXPECT_THAT(sent, ElementsAre("300 1", "400 3", "1400 3", "2400 3", "2520 0"));
}

TEST(Composition, TakesOneJ1939SenderAndWarnsIfNoneIsChosen) {
  ComposedRig rig(std::string(kEachSecond) + "signals: {Level: a.Temps@0x01.Coolant - 0, Limit: a.Temps.Coolant - 0}");
  EXPECT_THAT(rig.tick({"0CFEEE01#30FFFFFFFFFFFFFF", "18FEEE02#40FFFFFFFFFFFFFF"}), ElementsAre("100#081800"));
  EXPECT_THAT(rig.journal.lines, testing::Contains(HasSubstr("both 0x01 and 0x02 send Temps")));
}

TEST(Composition, EachPageOfAMultiplexedSourceHasItsOwnAge) {
  ComposedRig rig(std::string(kEachSecond) + "signals: {High: a.Paged.Low + a.Paged.High, Page: 1}", "Paged");
  EXPECT_THAT(rig.tick({"101#0001", "101#0102"}), ElementsAre("101#0103"));
  EXPECT_THAT(rig.tick({"101#0001"}), IsEmpty());
  EXPECT_THAT(problems_of(composing("every: 1s\n  signals: {High: 1}", "Paged")),
              HasSubstr("does not select this signal"));
}

TEST(Composition, ReadsAndSendsMessagesOfSeveralFrames) {
  ComposedRig rig(std::string(kEachSecond) +
                      "multi_frame: nmea2000\n  signals: {Hours: a.Dynamic.Hours + 1}\n  do: {set_j1939: {source: 5}}",
                  "Dynamic");
  EXPECT_THAT(rig.tick({fast_packet("09F20101", 0, "000000000000001000")[0]}), IsEmpty());
  const Texts sent = rig.tick(fast_packet("09F20101", 1, "000000000000001000"));
  ASSERT_EQ(sent.size(), 2);
  EXPECT_EQ(sent, fast_packet("19F20105", parse_frame(sent[0]).data[0] / 32, "FFFFFFFFFFFFFF1100"));
}

TEST(Composition, AReloadKeepsTheValuesAndTheirAges) {
  ComposedRig rig(std::string(kEachSecond) + kSum);
  rig.tick({"100#320A00"}, {"100#000500"});
  rig.load(composing("every: 400ms\n  timeout: 1500ms\n  signals: {Limit: a.Pair.Limit * c-2.Pair.Limit}"));
  EXPECT_THAT(rig.after(1min), ElementsAre("100#003200", "100#003200"));
}

TEST(Composition, AStateThatFlapsIsLoggedNowAndThenAndItsEndIsNotMissed) {
  ComposedRig rig("every: 1s\n  timeout: 1h\n  signals: {Level: a.Pair.Level}");
  for (int i = 0; i < 1001; ++i) rig.receive({i % 2 == 0 ? "100#010000" : "100#FF0000"});
  rig.run_for(1min);
  EXPECT_EQ(rig.journal.lines.size(), 11);
  EXPECT_THAT(rig.journal.lines.back(), HasSubstr("live"));
}

TEST(LatestSignal, AScriptReadsAnyPortsValueAndAge) {
  for (const char* name : {R"("c-2.Pair.Level")", R"("c-2.Pair." .. "Level")"}) {
    Rig rig(composed_ports() + "routes: [{from: a, to: b, rules: [do: {lua: 'function on_frame(f) print(can.latest(" +
            name + ")) end'}]}]");
    for (const Texts& frames : {Texts(), Texts{"100#320000"}, Texts{"100#FF0000"}}) {
      rig.receive(frames, "c-2");
      rig.run_for(250ms);
      rig.receive({"001#"});
    }
    EXPECT_THAT(rig.journal.lines, ElementsAre(testing::EndsWith(": nil"), testing::EndsWith(": 50 0.25"),
                                               testing::EndsWith(": nil 0.25 SNA not_available")));
  }
  EXPECT_THAT(
      problems_of(
          composed_ports() +
          R"(routes: [{from: a, to: b, rules: [do: {lua: 'function on_frame() can.latest("a.Pair.Levl") end'}]}])"),
      HasSubstr("test.yaml:2: unknown signal 'Levl'; did you mean 'Level'?"));
}

}  // namespace
}  // namespace canroute
