// What people write: encodings, ids, quantities, logs and databases.
#include "recordings/candump.h"
#include "signals/dbc.h"
#include "tests/unit/rig.h"
#include "text/encoding.h"
#include "text/units.h"

namespace canroute {
namespace {

using namespace std::string_literals;

TEST(Encoding, EveryWayOfSavingGivesTheSameTextAtEverySplit) {
  for (const std::string& saved : {"a°\n€"s,
                                   "\xEF\xBB\xBF"
                                   "a°\r\n€"s,
                                   "a\xB0\r\x80"s,
                                   "\xFF\xFE"
                                   "a\0\xB0\0\r\0\n\0\xAC\x20"s,
                                   "\0a\0\xB0\0\n\x20\xAC"s, "\xFF\xFE\0\0a\0\0\0\xB0\0\0\0\n\0\0\0\xAC\x20\0\0"s}) {
    for (std::size_t cut = 0; cut <= saved.size(); ++cut) {
      TextDecoder decoder;
      std::string text;
      decoder.decode(saved.substr(0, cut), false, text);
      decoder.decode(saved.substr(cut), true, text);
      EXPECT_EQ(text, "a°\n€") << printable(saved) << " cut at " << cut;
    }
  }
  EXPECT_EQ(decode_text("\xFF\xFE\x3D\xD8\x97\xDE"), "🚗");
}

TEST(Printable, LeavesNoControlCharacter) { EXPECT_EQ(printable("a\n\x1B[2J\xFF°"), "a\\x0A\\x1B[2J\\xFF°"); }

TEST(Ids, TakeTheirFormatFromHowTheyAreWritten) {
  EXPECT_EQ(parse_id("0x123"), 0x123U);
  EXPECT_EQ(parse_id("7DF"), 0x7DFU);
  EXPECT_EQ(parse_id("1E3"), 0x1E3U);
  EXPECT_EQ(parse_id("0x800"), kExtendedTag | 0x800);
  EXPECT_EQ(parse_id("0x00000123"), kExtendedTag | 0x123);
  for (const char* text : {"123", "0x20000000", "0x", "G1", "0x100-0x80", "0x700-0x800"})
    EXPECT_THROW(IdSet::parse(text), BadInput) << text;
}

RC_GTEST_PROP(IdSets, RangesAndDifferencesHoldExactlyTheirIds, (std::uint32_t seed)) {
  Dice dice(seed);
  const std::uint32_t first = dice.below(2048);
  const std::uint32_t last = first + dice.below(2048 - first);
  const std::uint32_t mask = dice.below(2048);
  const std::uint32_t value = dice.below(2048);
  const IdSet set = IdSet::range(first, last).without(IdSet(IdPattern::masked(value, mask)));
  bool agrees = true;
  for (std::uint32_t id = 0; id < 2048; ++id)
    agrees = agrees && set.contains(id) == (id >= first && id <= last && ((id ^ value) & mask) != 0);
  RC_ASSERT(agrees);
}

TEST(Units, ReadAsEngineersWriteThem) {
  EXPECT_EQ(parse_duration("1.5 ms"), 1500us);
  EXPECT_EQ(parse_bitrate("500k"), 500'000U);
  EXPECT_EQ(parse_bitrate("1 Mbit/s"), 1'000'000U);
  EXPECT_EQ(parse_size("64KiB"), 65536U);
  EXPECT_THROW(parse_duration("100"), BadInput);
  EXPECT_THROW(parse_duration("99999999999h"), BadInput);
  EXPECT_THROW(parse_bitrate("500"), BadInput);
}

TEST(Candump, ReadsLogAndScreenFormats) {
  const std::map<std::string, std::string> lines = {
      {"(08255.460200) can0 0c00000b#fc R", "(0000008255.460200) can0 0C00000B#FC"},
      {"(1.123456789)   vcan0 123##1AA", "(0000000001.123457) vcan0 123##1AA"},
      {"  can0  080   [0] ", "(0000000000.000000) can0 080#"},
      {"  can0  123   [4]  remote request", "(0000000000.000000) can0 123#R4"},
      {"  can0  TX B -  123  [02]  41 42   'AB'", "(0000000000.000000) can0 123##14142"},
      {" (2023-02-20 16:17:04.590873)  can0  15FD0617   [1]  01", "(1676909824.590873) can0 15FD0617#01"},
      {"<0x18eeff01> [2] 05 a0 ", "(0000000000.000000)  18EEFF01#05A0"}};
  for (const auto& [line, expected] : lines) {
    const auto logged = CandumpParser().parse(line).value_or(LoggedFrame{});
    EXPECT_EQ(log_line(logged.stamp.value_or(0s), logged.interface, logged.frame), expected);
  }
}

TEST(Candump, SkipsRemarksAndRefusesDamage) {
  for (const char* line : {"", "# note", "$ candump can0", "DROPCOUNT: dropped 1 CAN frame"})
    EXPECT_FALSE(CandumpParser().parse(line));
  for (const char* line :
       {"(1.0) can0 123#1", "(1.x) can0 123#", "can0 123 [2] 11", "can0 123 [1] 11 22", "(1.0) can0", "hello"}) {
    EXPECT_THROW(CandumpParser().parse(line), BadInput) << line;
  }
}

TEST(Dbc, AFlawStaysWithItsSignal) {
  const DbcFile file = parse_dbc(R"(BO_ 100 M: 2 X
 SG_ Good : 0|8@1+ (2,1) [0|0] "V X
 SG_ Broken : 0|8@1+ (two,0) [0|0] "" X
 SG_ Long : 8|16@1+ (1,0) [0|0] "" X
 SG_ Orphan m1 : 8|8@1+ (1,0) [0|0] "" X
 SG_ Fine : 15|8@0- (2,1) [0|0] "" X
CM_ BO_ 100 "a comment that quotes
BO_ 200 Ghost: 8 X
over lines";
BA_ "GenMsgCycleTime" BO_ 100 20
VAL_ 100 Fine -1 "Unknown" ;)");
  ASSERT_EQ(file.messages.size(), 1U);
  const Message& message = file.messages[0];
  EXPECT_EQ(message.cycle_time, 20ms);
  EXPECT_THAT(message.find_signal("Broken")->flaw, HasSubstr("line 3"));
  EXPECT_THAT(message.find_signal("Long")->flaw, HasSubstr("past the 2 bytes"));
  EXPECT_THAT(message.find_signal("Orphan")->flaw, HasSubstr("multiplexer"));
  EXPECT_EQ(message.find_signal("Fine")->physical(0xFF), -1);
  EXPECT_EQ(message.find_signal("Fine")->bits_named("unknown"), 0xFFU);
  EXPECT_THROW(parse_dbc("ports: {}"), BadInput);
}

RC_GTEST_PROP(BitFields, WriteOnlyTheirOwnBits, (std::uint32_t seed)) {
  Dice dice(seed);
  const BitField field{static_cast<std::uint16_t>(dice.below(440)), static_cast<std::uint16_t>(1 + dice.below(64)),
                       dice.one_in(2)};
  const std::uint64_t value =
      (std::uint64_t{dice.below(1ULL << 32U)} << 32U | dice.below(1ULL << 32U)) & field.all_ones();
  std::array<std::uint8_t, 64> expected{};
  // The sawtooth of a DBC file, one bit at a time.
  for (unsigned i = 0, bit = field.start; i < field.length;
       ++i, bit = !field.big_endian ? bit + 1 : (bit % 8 == 0 ? bit + 15 : bit - 1)) {
    expected[bit / 8] |=
        static_cast<std::uint8_t>((value >> (field.big_endian ? field.length - 1 - i : i) & 1U) << bit % 8);
  }
  std::array<std::uint8_t, 64> payload{};
  field.write(payload, value);
  RC_ASSERT(payload == expected);
  RC_ASSERT(field.read(payload) == value);
}

TEST(Signals, SaturateAtTheirBitsAndLimits) {
  Signal signal{"s", {0, 8}, Signal::Type::kSigned, 0.5};
  EXPECT_EQ(signal.encode(-64).bits, 0x80U);
  EXPECT_FALSE(signal.encode(-64).saturated);
  EXPECT_EQ(signal.encode(1e30).bits, 0x7FU);
  EXPECT_TRUE(signal.encode(-65).saturated);
  signal.limits = {0, 10};
  EXPECT_EQ(signal.encode(11).bits, 20U);
  EXPECT_TRUE(signal.encode(11).saturated);
  EXPECT_FALSE(signal.encode(10.01).saturated);
}

}  // namespace
}  // namespace canroute
