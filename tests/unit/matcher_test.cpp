// Compiled matching against a scan of the rules as they were written.
#include "rules/matcher.h"

#include <fmt/core.h>

#include "tests/unit/rig.h"

namespace canroute {
namespace {

struct Condition {
  std::string yaml;
  std::function<bool(const Frame&)> holds;
};

Condition random_ids(Dice& dice) {
  const bool extended = dice.one_in(2);
  const TaggedId first = dice.id(extended);
  const TaggedId last = dice.one_in(2) ? first : std::max(first, dice.id(extended));
  const std::uint32_t mask = dice.id(extended) & kMaxExtendedId;
  const TaggedId also = dice.id(dice.one_in(2));
  if (dice.one_in(3)) {
    return {fmt::format("id: {}/0x{:X}", id_text(first), mask),
            [=](const Frame& frame) { return frame.extended == extended && ((frame.id ^ first) & mask) == 0; }};
  }
  return {fmt::format("id: [{}-{}, {}]", id_text(first), id_text(last), id_text(also)), [=](const Frame& frame) {
            return (frame.tagged_id() >= first && frame.tagged_id() <= last) || frame.tagged_id() == also;
          }};
}

Condition random_data(Dice& dice) {
  std::string pattern;
  for (std::uint32_t nibbles = 2 + 2 * dice.below(dice.one_in(8) ? 10 : 2); nibbles > 0; --nibbles)
    pattern += "??0F"[dice.below(4)];
  return {"data: \"" + pattern + "\"", [=](const Frame& frame) {
            const std::string data = to_hex(frame.payload());
            return data.size() >= pattern.size() &&
                   std::equal(pattern.begin(), pattern.end(), data.begin(),
                              [](char want, char got) { return want == '?' || want == got; });
          }};
}

Condition random_match(Dice& dice, bool may_negate) {
  std::vector<Condition> parts;
  const bool flag = dice.one_in(2);
  const std::uint32_t length = dice.below(9);
  if (!dice.one_in(8)) parts.push_back(random_ids(dice));
  if (dice.one_in(3) || parts.empty()) parts.push_back(random_data(dice));
  if (dice.one_in(8))
    parts.push_back({fmt::format("remote: {}", flag), [=](const Frame& frame) { return frame.remote == flag; }});
  if (dice.one_in(8))
    parts.push_back({fmt::format("fd: {}", flag), [=](const Frame& frame) { return frame.fd == flag; }});
  if (dice.one_in(8))
    parts.push_back(
        {flag ? "format: extended" : "format: standard", [=](const Frame& frame) { return frame.extended == flag; }});
  if (dice.one_in(8))
    parts.push_back({fmt::format("length: {}-12", length),
                     [=](const Frame& frame) { return frame.len >= length && frame.len <= 12; }});
  if (may_negate && dice.one_in(5)) {
    const Condition inner = random_match(dice, false);
    parts.push_back({"not: " + inner.yaml, [=](const Frame& frame) { return !inner.holds(frame); }});
  }
  Texts texts;
  for (const Condition& part : parts) texts.push_back(part.yaml);
  return {"{" + join(texts) + "}", [=](const Frame& frame) {
            return std::ranges::all_of(parts, [&](const Condition& part) { return part.holds(frame); });
          }};
}

RC_GTEST_PROP(Matcher, FindsWhatANaiveScanFindsAndNeverARuleCalledDead, (std::uint32_t seed)) {
  Dice dice(seed);
  std::vector<Condition> conditions;
  std::string rules;
  for (std::uint32_t count = 1 + dice.below(16); count > 0; --count)
    rules += "- match: " + conditions.emplace_back(random_match(dice, true)).yaml + "\n  ";
  const std::string warnings = problems_of(Rig::with_rules(rules));
  std::vector<Match> matches;
  for (Plan plan = plan_of(Rig::with_rules(rules)); RulePlan & rule : plan.routes.at(0).rules)
    matches.push_back(std::move(rule.match));
  const Matcher matcher(std::move(matches));
  for (int i = 0; i < 200; ++i) {
    const Frame frame = dice.frame();
    const auto first =
        std::ranges::find_if(conditions, [&](const Condition& condition) { return condition.holds(frame); });
    const auto expected =
        first == conditions.end() ? Matcher::kNoRule : static_cast<std::uint32_t>(first - conditions.begin());
    if (matcher.find(frame, 0) != expected) RC_FAIL(to_text(frame) + " with\n  " + rules);
    if (first != conditions.end() && warnings.find(fmt::format("yaml:{}:", expected + 6)) != std::string::npos)
      RC_FAIL(fmt::format("{}\n  {}", warnings, rules));
  }
}

TEST(Match, J1939FieldsIgnoreWhatTheyDoNotName) {
  const Texts frames = {"0CF00400#", "18F00401#", "18EA0500#", "18EAFF00#", "18F00500#", "400#"};
  const auto passed = [&](const std::string& fields) {
    return Rig(Rig::with_rules("- match: {j1939: {" + fields + "}}")).pass(frames);
  };
  EXPECT_THAT(passed("pgn: 61444"), ElementsAre("0CF00400#", "18F00401#"));
  EXPECT_THAT(passed("pgn: 0xEA00"), ElementsAre("18EA0500#", "18EAFF00#"));
  EXPECT_THAT(passed("destination: 5"), ElementsAre("18EA0500#"));
  EXPECT_THAT(passed("destination: 255, priority: 4-6, source: 0"), ElementsAre("18EAFF00#", "18F00500#"));
}

TEST(Match, SignalBoundsAreNotFooledByBinaryFractions) {
  const auto passed = [](const std::string& condition) {
    return Rig("signals: {S: {start: 0, length: 8, factor: 0.1}}\n" +
               Rig::with_rules("- match: {signals: {S: " + condition + "}}"))
        .pass({"100#02", "100#03", "100#04", "100#"});
  };
  EXPECT_THAT(passed("0.3"), ElementsAre("100#03"));
  EXPECT_THAT(passed("{max: 0.3}"), ElementsAre("100#02", "100#03"));
  EXPECT_THAT(passed("{above: 0.3}"), ElementsAre("100#04"));
}

}  // namespace
}  // namespace canroute
