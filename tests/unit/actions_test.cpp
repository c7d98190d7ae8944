// The actions, from their YAML to the frames that come out.
#include <fmt/core.h>

#include "rules/crc.h"
#include "tests/unit/rig.h"

namespace canroute {
namespace {

struct Example {
  const char* actions;
  const char* in;
  const char* out;  // Empty for a frame that is counted as an error.
};

void expect_examples(std::initializer_list<Example> examples) {
  for (const auto& [actions, in, out] : examples) {
    Rig rig(
        "signals: {S: {start: 7, length: 16, order: big, type: signed, factor: 0.5}, F: {start: 96, length: 32, type: "
        "float}}\n" +
        Rig::with_rules(fmt::format("- do: [{}]", actions)));
    EXPECT_EQ(join(rig.pass({in})), out) << actions;
    EXPECT_EQ(rig.outcomes(Outcome::kError), *out == 0 ? 1U : 0U) << actions;
  }
}

TEST(Actions, ChangeIds) {
  expect_examples({{"set_id: 0x18DA10F1", "7E0#01", "18DA10F1#01"},
                   {"set_id: 0x123", "18DA10F1#R2", "123#R2"},
                   {"shift_id: -0x100", "00000234#", "00000134#"},
                   {"shift_id: 0x400", "400#", ""},
                   {"set_format: extended, shift_id: 0x400", "400#", "00000800#"},
                   {"replace_id: 0x500/0x700", "123#", "523#"},
                   {"replace_id: 0x18DA0000/0x1FFFFF00", "7E1#", "18DA00E1#"},
                   {"replace_id: 0x700/0x1FFFFF00", "18DA00E1#", "7E1#"},
                   {"set_format: standard", "00000800#", ""},
                   {"xor_id: 0x0FF", "10F#", "1F0#"},
                   {"set_j1939: {priority: 6, source: 0x21, destination: 5}", "0CEA0001#", "18EA0521#"},
                   {"set_j1939: {destination: 5}", "0CF00400#", "0CF00400#"},
                   {"set_j1939: {pgn: 0xEF00}", "0CF00400#", "0CEFFF00#"},
                   {"set_canopen_node: 5", "581#", "585#"},
                   {"set_canopen_node: 5", "080#", "080#"},
                   {"set_canopen_node: 5", "7E5#", "7E5#"}});
}

TEST(Actions, ChangeData) {
  expect_examples(
      {{"set_byte: {index: 1, value: 0xFF}", "100#0102", "100#01FF"},
       {"set_byte: {index: 2, value: 1}", "100#0102", ""},
       {"set_byte: {index: 2, value: 1}", "100#R", "100#R"},
       {"set_bits: {start: 4, length: 8, value: 0xAB}", "100#0000", "100#B00A"},
       {"set_bits: {start: 3, length: 8, order: big, value: 0xAB}", "100#0000", "100#0AB0"},
       {"and: '0F', or: '?0 10', xor: 'FF FF FF'", "100#1234", "100#FDCB"},
       {"set_data: 'A? ?? 00'", "100#12345678", "100#A2340078"},
       {"copy_bytes: {from: 0, to: 1}, copy_bytes: {from: 1, to: 0}", "100#1234", "100#3412"},
       {"set_length: 1, set_length: 2", "100#1234", "100#1200"},
       {"set_length: 8", "100#1122334455667788_C", "100#1122334455667788"},
       {"to_fd, set_length: {length: 12, fill: 0xCC}", "100#1122334455667788", "100##11122334455667788CCCCCCCC"},
       {"to_fd", "100#R", ""},
       {"to_classic", "100##311", "100#11"},
       {"to_classic", "100##1112233445566778899AABBCC", ""},
       {"set_remote: true", "100#1122", "100#R2"}});
}

TEST(Actions, ChangeSignalsInPhysicalUnits) {
  expect_examples({{"set_signal: {S: -1}", "100#000055", "100#FFFE55"},
                   {"scale_signal: {signal: S, factor: 2, offset: 1}", "100#0010", "100#0022"},
                   {"clamp_signal: {signal: S, min: -4, max: 4}", "100#8000", "100#FFF8"},
                   {"copy_signal: {from: S, to: F}", "100##000030000000000000000000000000000",
                    "100##00003000000000000000000000000C03F"},
                   {"clamp_signal: {signal: S, max: 4.4}", "100#0100", "100#0008"},
                   {"set_signal: {S: 1}", "100#00", ""}});
}

TEST(Actions, AValueOutOfRangeSaturatesAndIsCounted) {
  Rig rig("signals: {S: {start: 0, length: 8}}\n" + Rig::with_rules("- do: {scale_signal: {signal: S, factor: 2}}"));
  EXPECT_THAT(rig.pass({"100#7F", "100#80"}), ElementsAre("100#FE", "100#FF"));
  EXPECT_EQ(rig.incidents(Incident::kSaturated), 1U);
}

// The check values of the CRC catalogue, over "123456789".
TEST(Checksums, MatchPublishedCheckValues) {
  const auto check = [](const std::string& keys) {
    return acted("checksum: {to: 8, at: 10, " + keys + "}", {"100##0313233343536373839000000"}).at(0).substr(26);
  };
  EXPECT_EQ(check("type: crc8, polynomial: 0x1D, initial: 0xFF, final_xor: 0xFF"), "4B00");
  EXPECT_EQ(check("type: crc8, polynomial: 0x2F, initial: 0xFF, final_xor: 0xFF"), "DF00");
  EXPECT_EQ(check("type: crc8, polynomial: 0x31, reflected: true"), "A100");
  EXPECT_EQ(check("type: crc16, polynomial: 0x1021, initial: 0xFFFF, order: big"), "29B1");
  EXPECT_EQ(check("type: crc16, polynomial: 0x8005, initial: 0xFFFF, reflected: true"), "374B");
  EXPECT_EQ(check("type: xor"), "3100");
  EXPECT_EQ(check("type: sum"), "DD00");
  EXPECT_EQ(~Crc(32, 0xF4ACFB13, true).update(~0U, bytes_of("123456789")), 0x1697D06AU);
}

TEST(Checksums, VerifyAFrameOfARealToyota) {
  Rig rig(Rig::with_rules("- do: {checksum: {type: sum, with_id: true, with_length: true, verify: true}}"));
  EXPECT_THAT(rig.pass({"2C4#041100130000A298", "2C4#051100130000A298"}), ElementsAre("2C4#041100130000A298"));
  EXPECT_EQ(rig.outcomes(Outcome::kBadChecksum), 1U);
}

TEST(Counters, WrapForEachIdOnItsOwn) {
  EXPECT_THAT(acted("counter: {start: 4, length: 4, min: 1, max: 2}", {"100#0F", "200#00", "100#0F", "100#0F"}),
              ElementsAre("100#1F", "200#10", "100#2F", "100#1F"));
}

// The vectors of the autosar-e2e library.
TEST(E2e, ProtectsAndVerifiesAsThePublishedVectors) {
  const std::map<std::string, Texts> vectors = {
      {"profile: 1, data_id: 0x123", {"100#CC00000000000000", "100#9101000000000000"}},
      {"profile: 1, data_id: 0x123, id_mode: low", {"100#CE00000000000000", "100#9301000000000000"}},
      {"profile: 1, data_id: 0x123, id_mode: alternating", {"100#CE00000000000000", "100#0201000000000000"}},
      {"profile: 1, data_id: 0x123, id_mode: nibble", {"100#2A10000000000000", "100#7711000000000000"}},
      {"profile: 5, data_id: 0x1234", {"100#1CCA000000000000", "100#CF8D010000000000"}},
      {"profile: 4, data_id: 0x0A0B0C0D", {"100##0001000000A0B0C0D862B055600000000"}}};
  for (const auto& [keys, frames] : vectors) {
    Frame blank = parse_frame(frames[0]);
    blank.data.fill(0);
    EXPECT_EQ(acted("e2e: {incoming: unprotected, " + keys + "}", Texts(frames.size(), to_text(blank))), frames)
        << keys;
    EXPECT_EQ(acted("e2e: {" + keys + "}", frames), frames) << keys;
    EXPECT_THAT(acted("e2e: {" + keys + "}", {to_text(blank), "100#"}), IsEmpty()) << keys;
  }
  const Texts profile2 = {"100#6101020304050607", "100#BC02020304050607"};
  EXPECT_EQ(acted("e2e: {profile: 2, data_ids: '000102030405060708090A0B0C0D0E0F'}", profile2), profile2);
}

TEST(E2e, ChecksTheFrameAsItCameInEvenBehindCyclic) {
  Rig rig(Rig::with_rules("- do: [cyclic: {every: 10ms, timeout: 15ms}, e2e: {profile: 1, data_id: 0x123}]"));
  rig.receive({"100#9101000000000000", "100#9101FF0000000000"});
  rig.run_for(1s);
  EXPECT_THAT(rig.take(), ElementsAre("100#CC00000000000000", "100#9101000000000000"));
  EXPECT_EQ(rig.outcomes(Outcome::kBadChecksum), 1U);
}

TEST(E2e, ProfileOneCountsToFourteen) {
  EXPECT_EQ(acted("e2e: {profile: 1, data_id: 0x123, incoming: unprotected}", Texts(16, "100#0000000000000000")).back(),
            "100#CC00000000000000");
}

TEST(Timing, RateLimitAndEveryNthThinAStream) {
  const auto passed_in_a_second = [](const std::string& action) {
    Rig rig(Rig::with_rules("- do: {" + action + "}"));
    for (int i = 0; i < 1000; ++i, rig.run_for(1ms)) rig.receive({"100#", "200#"});
    EXPECT_EQ(rig.outcomes(Outcome::kThrottled) + rig.sent.size(), 2000U);
    return rig.sent.size();
  };
  EXPECT_EQ(passed_in_a_second("rate_limit: 10/s"), 10U);
  EXPECT_EQ(passed_in_a_second("rate_limit: {rate: 1/100ms, per_id: true, burst: 3}"), 24U);
  EXPECT_EQ(passed_in_a_second("every_nth: 4"), 500U);
  EXPECT_EQ(passed_in_a_second("on_change: {heartbeat: 250ms}"), 8U);
}

TEST(Timing, CyclicSendsTheLatestValueUntilItsTimeout) {
  Rig rig(Rig::with_rules("- do: {cyclic: {every: 10ms, timeout: 22ms}}"));
  rig.receive({"100#01"});
  rig.run_for(5ms);
  rig.receive({"100#02", "100#03"});
  rig.run_for(1s);
  EXPECT_EQ(rig.sent.back().time, 20ms);
  EXPECT_THAT(rig.take(), ElementsAre("100#01", "100#03", "100#03"));
  EXPECT_THAT(rig.pass({"100#04"}), ElementsAre("100#04"));
}

TEST(Timing, RandomIdsNeitherGrowStateNorDisplaceALiveStream) {
  Rig rig(Rig::with_rules("- do: [on_change: {max_ids: 16}, cyclic: {every: 10ms, timeout: never, max_ids: 4}]"));
  for (std::uint32_t id = 1; id <= 10'000; ++id) rig.receive({"00000001#", fmt::format("{:08X}#", id * 53'681)});
  EXPECT_EQ(rig.take().size(), 10'001U);
  EXPECT_GT(rig.incidents(Incident::kStateFull), 9'000U);
  rig.run_for(10ms);
  EXPECT_THAT(rig.take(), testing::AllOf(testing::SizeIs(4), testing::Contains("00000001#")));
}

TEST(Timing, EmitAndReplyMakeExtraFrames) {
  EXPECT_THAT(
      acted(
          "emit: 111#01, emit: {to: c, do: {shift_id: 1}}, reply: {frame: 222#00, do: {copy_bytes: {from: 1, to: 0}}}",
          {"100#AABB"}),
      testing::UnorderedElementsAre("111#01", "100#AABB", "c 101#AABB", "a 222#BB"));
}

TEST(Timing, PeriodicFramesDoNotDrift) {
  Rig rig(
      "ports: {b: {type: socketcan, interface: b}}\nperiodic: [{to: b, frame: 100#00, every: 3ms, delay: 1ms, do: "
      "{counter: {start: 0, length: 8}}}]");
  rig.run_for(30s);
  ASSERT_EQ(rig.sent.size(), 10'000U);
  EXPECT_EQ(rig.sent.back().time, 29'998ms);
  EXPECT_EQ(to_text(rig.sent.back().frame), "100#0F");
}

}  // namespace
}  // namespace canroute
