// Scripts: what they can do, and what they cannot.
#include "config/yaml_text.h"
#include "rules/lua/sandbox.h"
#include "tests/unit/rig.h"

namespace canroute {
namespace {

std::string scripted(const std::string& script, const std::string& keys = "") {
  return Rig::with_rules("- do: {lua: {script: " + yaml_scalar(script) + keys + "}}");
}

std::string on_frame(const std::string& body) { return scripted("function on_frame(frame) " + body + " end"); }

TEST(Lua, ReadsAndChangesAFrame) {
  const std::map<std::string, std::string> bodies = {
      {"frame:set_byte(0, frame:byte(1) + frame.len) frame.id = frame.id + 1", "101#0402"},
      {"frame.id = 0x18DA10F1", "18DA10F1#0102"},
      {"frame.fd = true frame.brs = true frame.len = 12", "100##1010200000000000000000000"},
      {"frame:set_bits(7, 16, frame:bits(0, 16), 'big')", "100#0201"},
      {"frame.data = frame.port .. frame.data", "100#610102"},
      {"return false", ""},
      {"return can.frame('200#03')", "200#03"},
      {"frame:set_bits(0, 4, 300)", ""},
      {"frame.len = 9", ""}};
  for (const auto& [body, expected] : bodies) EXPECT_EQ(join(Rig(on_frame(body)).pass({"100#0102"})), expected) << body;
}

TEST(Lua, KeepsStateAndSeesItsParameters) {
  Rig rig(scripted("local n = params.start function on_frame(f) n = n + params.steps[f.id] f:set_byte(0, n) end",
                   ", params: {start: 10, steps: {0x100: 2}}"));
  EXPECT_THAT(rig.pass({"100#00", "100#00"}), ElementsAre("100#0C", "100#0E"));
}

TEST(Lua, SendsFromHooksAndTimers) {
  Rig rig(scripted(R"(
    local tick = can.every("10ms", function() can.forward(can.frame(0x200, "\1")) end)
    function on_start() can.after("25ms", function() can.cancel(tick) can.send("c", "300#") end) end
    function on_port(name, up) can.log(name, up) end)"));
  rig.run_for(1s);
  EXPECT_THAT(rig.take(), ElementsAre("200#01", "200#01", "c 300#"));
  EXPECT_THAT(rig.journal.lines,
              ElementsAre(testing::EndsWith("a true"), testing::EndsWith("c true"), testing::EndsWith("b true")));
}

TEST(Lua, MetricsAndTimersAreBoundedInNumber) {
  Rig rig(on_frame("can.count('seen', 2) can.gauge('id ' .. frame.id, 1)"));
  for (int id = 100; id < 200; ++id) rig.receive({std::to_string(id) + "#"});
  EXPECT_EQ(rig.route().user_metrics.size(), 64U);
  EXPECT_EQ(rig.route().user_metrics.at(0).value, 200);
  EXPECT_EQ(rig.incidents(Incident::kLuaError), 37U);
  EXPECT_THAT(problems_of(scripted("for i = 1, 65 do can.every('1s', print) end")), HasSubstr("at most 64 timers"));
}

TEST(Lua, ReachesNothingOutside) {
  EXPECT_THAT(
      Rig(on_frame("return not (io or os or require or package or debug or load or loadfile or dofile or string.dump)"))
          .pass({"100#"}),
      ElementsAre("100#"));
}

TEST(Lua, AnErrorIsLoggedWithItsLineAtALimitedRate) {
  Rig rig(
      Rig::with_rules("- do:\n      lua: |\n        function on_frame(frame)\n          frame:byte(9)\n        end"));
  rig.receive(Texts(1000, "100#00"));
  EXPECT_EQ(rig.outcomes(Outcome::kError), 1000U);
  EXPECT_THAT(rig.journal.lines,
              testing::AllOf(testing::SizeIs(3), testing::Each(HasSubstr("test.yaml:9: there is no byte 9"))));
}

TEST(Lua, NoWayOfLoopingOrGrowingGetsPastTheBudget) {
  const std::string closing = "local x <close> = setmetatable({}, {__close = function() while true do end end})";
  for (const std::string& body :
       Texts{"while true do end",
             "while true do pcall(function() while true do end end) end",
             "local function f() while true do pcall(f) end end f()",
             "xpcall(function() while true do end end, function() while true do end end)",
             "while true do coroutine.wrap(function() for i = 1, 40 do end end)() end",
             "while true do coroutine.resume(coroutine.create(function() while true do end end)) end",
             "coroutine.wrap(function() " + closing + " while true do end end)()",
             "setmetatable({}, {__gc = function() while true do end end})",
             "error(setmetatable({}, {__tostring = function() while true do end end}))",
             "string.rep('a', 40):match(string.rep('a*', 40) .. 'b')",
             "string.rep('a', 40):find(string.rep('a?', 40) .. string.rep('a', 40))",
             "for _ in string.rep('a', 60000):gmatch('.-.-b') do end",
             "local function f(d) if d > 0 then coroutine.wrap(f)(d - 1) coroutine.wrap(f)(d - 1) end end f(40)",
             "string.rep('', 1 << 62)",
             "table.move({}, 1, 1 << 60, 2)",
             "table.insert(setmetatable({}, {__len = function() return 1 << 60 end}), 1, 1)",
             "local a, b = string.rep('a', 60000), string.rep('a', 60000) while true do local _ = a < b end",
             "local s = 'x' while true do s = s .. s end",
             "local t = {} while true do t[#t + 1] = string.rep('x', 999) end",
             "local function f() return 1 + f() end f()"}) {
    Rig rig(on_frame("if frame.id == 0x666 then " + body + " end"));
    EXPECT_THAT(rig.pass({"666#", "100#"}), ElementsAre("100#")) << body;
    EXPECT_EQ(rig.incidents(Incident::kLuaError), 1U) << body;
    EXPECT_THAT(rig.journal.lines.at(0), HasSubstr("test.yaml:6: ")) << body;
  }
}

TEST(Lua, AScriptThatKeepsLoopingGetsAShortBudgetButStillServesOtherFrames) {
  Rig rig(on_frame("while frame.id == 0x666 do can.count('spins') end"));
  for (int i = 0; i < 200; ++i) rig.receive({"666#", "100#"});
  EXPECT_EQ(rig.take(), Texts(200, "100#"));
  EXPECT_LT(rig.route().user_metrics.at(0).value, 200 * 1000);
}

std::string logged_by(const std::string& body) {
  Rig rig(on_frame(body));
  rig.receive({"100#"});
  const std::string& line = rig.journal.lines.at(0);
  return line.substr(line.find("yaml") + 4);
}

TEST(Lua, WalksTablesInOneOrder) {
  const std::string table =
      "local a, b, f, c = {}, can.frame(1), function() end, coroutine.create(print) "
      "local t = {[c] = 13, [f] = 12, [b] = 11, [a] = 10, [true] = 9, [false] = 8, rear = 7, front = 6, Z = 5, "
      "[0x100] = 4, [2.5] = 3, 2, [-1] = 1} local seen = {} ";
  for (const char* walk : {"pairs(t)", "next, t", "(pairs({})), t"}) {
    EXPECT_THAT(logged_by(table + "for k, v in " + walk +
                          " do seen[#seen + 1] = v t[k] = nil end print(table.concat(seen, ' '), next(t))"),
                testing::EndsWith(": 1 2 3 4 5 6 7 8 9 10 11 12 13 nil"));
  }
  EXPECT_THAT(
      logged_by(
          "local t, n = {a = 1, b = 2, c = 3}, 0 for _ in next, t do for _ in next, t do n = n + 1 end end print(n)"),
      testing::EndsWith(": 9"));
  EXPECT_THAT(
      logged_by("for k in pairs(setmetatable({}, {__pairs = function() return ipairs({5}) end})) do print(k) end"),
      testing::EndsWith(": 1"));
}

TEST(Lua, SortsALongListWithEqualItemsInOneWay) {
  EXPECT_THAT(
      logged_by("local t = {} for i = 1, 600 do t[i] = i end table.sort(t, function(a, b) return a % 3 < b % 3 end) "
                "print(t[1], t[2], t[200], t[201], t[600])"),
      testing::EndsWith(": 3 6 600 1 599"));
}

TEST(Lua, EachLimitHasItsOwnMessage) {
  EXPECT_THAT(logged_by("while true do end"), HasSubstr("budget of 100000 instructions"));
  EXPECT_THAT(logged_by("local a = string.rep('\\0', 60000) local b = a .. 'x' while true do local _ = a < b end"),
              HasSubstr("of processor time"));
  EXPECT_THAT(logged_by("local s = string.rep('x', 70000)"), HasSubstr("out of memory"));
}

TEST(Lua, ASlowOrPausedMachineCostsNoCall) {
  static Duration time;
  static int readings;
  const std::array<TimeLimit::ProcessorClock, 3> machines = {
      [] { return time += 3ms; },                                // Everything is ten thousand times slower.
      [] { return time += ++readings % 100 == 0 ? 10s : 1us; },  // It is paused now and then.
      [] { return time += ++readings % 100 == 0 ? 10s : 500us; }};
  for (const auto machine : machines) {
    LuaSandbox sandbox(1U << 20U, machine);
    ASSERT_EQ(luaL_loadstring(sandbox.state(), "local n = 0 for i = 1, 30000 do n = n + i end"), LUA_OK);
    EXPECT_TRUE(sandbox.call(0, 100'000)) << sandbox.error();
  }
}

TEST(Lua, AScriptThatLeaksStartsAgain) {
  Rig rig(
      scripted("local kept, up = {}, false function on_port() up = true end function on_frame(f) kept[#kept + 1] = "
               "string.rep('x', 999) .. #kept return up end",
               ", memory: 256KiB"));
  for (int i = 0; i < 2000; ++i) rig.receive({"100#"});
  EXPECT_GT(rig.outcomes(Outcome::kForwarded), 1950U);
  EXPECT_THAT(rig.journal.lines, testing::Contains(HasSubstr("starts again")));
}

TEST(Lua, AScriptThatCannotLoadIsAnErrorOfTheConfiguration) {
  EXPECT_THAT(problems_of(scripted("function on_frame(")), HasSubstr("test.yaml:6:"));
  EXPECT_THAT(problems_of(scripted("function onFrame() end function on_start() end")),
              HasSubstr("did you mean on_frame"));
  EXPECT_THAT(problems_of(scripted("while true do end")), HasSubstr("budget"));
  EXPECT_THAT(problems_of(scripted("local function on_frame() end")), HasSubstr("define a global"));
}

}  // namespace
}  // namespace canroute
