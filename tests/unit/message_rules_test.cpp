// Rules on whole messages, and sessions that go wrong.
#include "tests/unit/message_rig.h"

namespace canroute {
namespace {

constexpr const char* kEngineId = "09F20110";

TEST(MessageRules, ARuleOnTheHeaderPassesEachFrameAtOnce) {
  MessageRig rig("- match: {j1939: {pgn: 0xFECA}, length: 9-100}");
  for (const std::string& frame : bam(0xFECA, counting_bytes(20))) EXPECT_THAT(rig.pass({frame}), ElementsAre(frame));
  EXPECT_THAT(rig.pass(bam(0xFECA, counting_bytes(101)) + bam(0xFEE3, counting_bytes(20))), IsEmpty());
  EXPECT_THAT(rig.route().rule_hits, ElementsAre(1));
  EXPECT_EQ(rig.outcomes(Outcome::kFiltered), 16 + 4);
}

TEST(MessageRules, ANewIdReachesEveryFrameOfTheSession) {
  MessageRig rig("- do: {set_j1939: {pgn: 0xFECB, source: 9}}");
  EXPECT_EQ(rig.pass(bam(0xFECA, counting_bytes(20))), bam(0xFECB, counting_bytes(20), "09"));
  EXPECT_EQ(rig.pass_and_wait(fast_packet("1DF20110", 1, counting_bytes(26))), bam(0xFECB, counting_bytes(26), "09"));
}

TEST(MessageRules, AChangedBroadcastIsSentAgainWithItsOwnTiming) {
  MessageRig rig("- {match: {data: '00 01'}, do: {set_byte: {index: 1784, value: 0xAB}}}");
  rig.receive(bam(0xFECA, counting_bytes(1785)) + bam(0xFECA, counting_bytes(1785, 1)));
  rig.run_for(20s);
  for (std::size_t i = 0; i < rig.sent.size(); ++i) EXPECT_EQ(rig.sent[i].time, 50ms * i);
  EXPECT_EQ(rig.take(), bam(0xFECA, counting_bytes(1784) + "AB"));
  EXPECT_THAT(rig.events(), ElementsAre("2 whole", "1 resent"));
}

TEST(MessageRules, TwoBroadcastsOfOneSenderNeverMix) {
  MessageRig rig("- {match: {j1939: {pgn: 0xFECA}}, do: {or: '00'}}\n  - {}");
  const Texts both = bam(0xFECA, counting_bytes(30)) + bam(0xFEE3, counting_bytes(28));
  EXPECT_EQ(rig.pass_and_wait(both), both);
}

TEST(MessageRules, TheLengthDecidesHowAMessageLeaves) {
  EXPECT_THAT(MessageRig("- do: {set_length: 3}").pass(bam(0xFECA, counting_bytes(20))),
              ElementsAre("1CFECA00#000102"));
  EXPECT_EQ(MessageRig("- do: {set_length: {length: 9, fill: 1}}").pass_and_wait({"1CFECA00#00"}),
            bam(0xFECA, "000101010101010101"));
  EXPECT_THAT(MessageRig("- do: to_fd").pass(bam(0xFECA, counting_bytes(12))),
              ElementsAre("1CFECA00##1" + counting_bytes(12)));
  MessageRig standard("- do: {set_id: 0x123}");
  EXPECT_THAT(standard.pass_and_wait(bam(0xFECA, counting_bytes(12))), IsEmpty());
  EXPECT_EQ(standard.outcomes(Outcome::kError), 3);
}

TEST(MessageRules, ThinningKeepsOrDropsWholeMessages) {
  const Texts first = fast_packet(kEngineId, 0, counting_bytes(26));
  const Texts same = fast_packet(kEngineId, 1, counting_bytes(26));
  const Texts changed = fast_packet(kEngineId, 2, counting_bytes(25) + "00");
  EXPECT_EQ(MessageRig("- do: {rate_limit: 1/s}").pass(first + same + changed), first);
  EXPECT_EQ(MessageRig("- do: {every_nth: 2}").pass(first + same + changed), first + changed);
  EXPECT_EQ(MessageRig("- do: on_change").pass(first + same + changed), first + changed);
  const std::string latest = counting_bytes(25) + "00";
  EXPECT_EQ(MessageRig("- do: {cyclic: {every: 1s, timeout: 2500ms}}").pass_and_wait(first + changed),
            first + fast_packet(kEngineId, 1, latest) + fast_packet(kEngineId, 2, latest));
}

TEST(MessageRules, AScriptGetsAndMakesWholeMessages) {
  MessageRig rig(
      R"(- do: {lua: "function on_frame(f) can.forward(can.frame(0x1CFEEC05, f.data:sub(1, 9))) f:set_byte(99, f.len) end"})");
  EXPECT_THAT(rig.pass_and_wait(fast_packet(kEngineId, 5, counting_bytes(100))),
              testing::UnorderedElementsAreArray(bam(0xFEEC, counting_bytes(9), "05") +
                                                 fast_packet(kEngineId, 5, counting_bytes(99) + "64")));
}

TEST(MessageRules, AChecksumCoversTheWholeMessage) {
  MessageRig rig("- do: {checksum: {type: sum, verify: true}}");
  const Texts good = fast_packet(kEngineId, 0, counting_bytes(10) + "2D");
  EXPECT_EQ(rig.pass(good + fast_packet(kEngineId, 1, counting_bytes(10) + "2E")), good);
  EXPECT_EQ(rig.outcomes(Outcome::kBadChecksum), 2);
}

TEST(MessageRules, MoreGroupsCanBeFastPackets) {
  MessageRig rig("- do: {every_nth: 2}", "fast_packet_pgns: 0xFF10");
  const Texts first = fast_packet("18FF1000", 0, counting_bytes(20));
  EXPECT_EQ(rig.pass(first + fast_packet("18FF1000", 1, counting_bytes(20))), first);
}

TEST(DamagedSessions, AreCountedByReasonAndSpoilNoOther) {
  const Texts good = bam(0xFECA, counting_bytes(20), "01");
  const Texts bad = bam(0xFECA, counting_bytes(20), "02");
  const std::vector<std::pair<Texts, Texts>> cases = {
      {{bad[0], bad[1], bad[3]}, {"1 missing_frame"}},
      {{bad[0], bad[1], bad[0]}, {"1 missing_frame", "1 timed_out"}},
      {{bad[1], bad[2]}, {"2 stray_frame"}},
      {{bad[0], bad[1]}, {"1 timed_out"}},
      {{"1CECFF02#20140009FFCAFE00", "1CECFF02#2014", "1CEC0502#20140003FFCAFE00", "09F20110#00FF"}, {"4 malformed"}},
      {{bad[0], "1CEBFF02#0100"}, {"1 malformed"}}};
  for (const auto& [damaged, reasons] : cases) {
    MessageRig rig("- do: {or: '00'}");
    EXPECT_EQ(rig.pass_and_wait(Texts{good[0], good[1]} + damaged + Texts{good[2], good[3]}), good);
    EXPECT_EQ(rig.events(), Texts{"1 whole"} + reasons + Texts{"1 resent"});
    EXPECT_EQ(rig.outcomes(Outcome::kIncomplete), damaged.size());
  }
}

TEST(DamagedSessions, ARepeatedFrameCountsOnce) {
  for (const Texts& frames : {bam(0xFECA, counting_bytes(20)), fast_packet(kEngineId, 0, counting_bytes(26))}) {
    MessageRig rig;
    EXPECT_EQ(rig.pass({frames[0], frames[0], frames[1], frames[1], frames[2], frames[3]}), frames);
    EXPECT_THAT(rig.events(), ElementsAre("1 whole", "2 repeated_frame"));
  }
}

TEST(DamagedSessions, InterleavedFastPacketsAreKeptApartByTheirCounter) {
  const Texts one = fast_packet(kEngineId, 0, counting_bytes(13));
  const Texts two = fast_packet(kEngineId, 1, counting_bytes(13, 50));
  EXPECT_EQ(MessageRig("- do: {or: '00'}").pass({one[0], two[0], one[1], two[1]}), one + two);
}

TEST(DamagedSessions, TheStartOfOneFastPacketNeverGetsTheEndOfALaterOne) {
  MessageRig rig("- do: {or: '00'}");
  rig.receive({fast_packet(kEngineId, 0, counting_bytes(13))[0]});
  for (unsigned sequence = 1; sequence < 8; ++sequence) rig.pass(fast_packet(kEngineId, sequence, counting_bytes(13)));
  EXPECT_THAT(rig.pass({fast_packet(kEngineId, 0, counting_bytes(13, 50))[1]}), IsEmpty());
}

TEST(DamagedSessions, AFloodOfFirstFramesPushesOutNoSessionAndLeavesRoomForOtherSenders) {
  MessageRig rig("- do: {or: '00'}", "max_sessions: 40");
  const Texts early = fast_packet(kEngineId, 0, counting_bytes(13));
  const Texts late = fast_packet("09F20111", 0, counting_bytes(13));
  rig.receive({early[0]});
  for (unsigned group = 0; group < 200; ++group) rig.receive({fmt::format("1DFF{:02X}66#00DF000000000000", group)});
  EXPECT_EQ(rig.pass(late), late);
  for (unsigned source = 0x20; source < 0x60; ++source)
    rig.receive({fmt::format("1DFF00{:02X}#00DF000000000000", source)});
  EXPECT_EQ(rig.pass({early[1]}), early);
  EXPECT_THAT(rig.events(), ElementsAre("2 whole", "225 no_room", "2 resent"));
}

TEST(DamagedSessions, AMessageThatIsTooLongToCollectIsCounted) {
  MessageRig rig("- do: {or: '00'}", "max_message_size: 300");
  EXPECT_THAT(rig.pass_and_wait(bam(0xFECA, counting_bytes(301))), IsEmpty());
  EXPECT_THAT(rig.events(), ElementsAre("1 too_long"));
}

TEST(MessageReload, AnUnchangedRouteKeepsItsSessionsAndAChangedOneFinishesItsBroadcast) {
  const Texts frames = bam(0xFECA, counting_bytes(30));
  MessageRig rig("- do: {or: '00'}");
  rig.receive({frames.begin(), frames.begin() + 2});
  rig.load(MessageRig::yaml("- do: {or: '00'}"));
  rig.receive({frames.begin() + 2, frames.end()});
  rig.run_for(60ms);
  rig.receive({frames[0]});
  rig.load(MessageRig::yaml("- do: {or: '01'}"));
  EXPECT_EQ(rig.take(), frames);
  EXPECT_THAT(rig.events(), ElementsAre("1 whole", "1 interrupted", "1 resent"));
}

TEST(MessageConfiguration, WarnsOfLongGroupsAndRefusesKeysThatCannotWork) {
  for (const char* rule :
       {"- match: {j1939: {pgn: 0xFECA}}", "- match: {j1939: {pgn: 0xFEC9-0xFECB}}", "- match: {id: 0x18FECA00}"})
    EXPECT_THAT(problems_of(Rig::with_rules(rule)), HasSubstr("add 'multi_frame: j1939'"));
  EXPECT_THAT(problems_of(Rig::with_rules("- match: {j1939: {pgn: 127489}}")), HasSubstr("'multi_frame: nmea2000'"));
  EXPECT_THAT(problems_of(MessageRig::yaml("- match: {j1939: {pgn: [0xFECA, 127489]}, length: 100, fd: false}")),
              IsEmpty());
  EXPECT_THAT(problems_of(MessageRig::yaml("- match: {j1939: {pgn: 0xEB00}}")), HasSubstr("match that one instead"));
  EXPECT_THAT(problems_of(Rig::with_rules("- {}") + "  max_sessions: 5"), HasSubstr("needs 'multi_frame'"));
  EXPECT_THAT(problems_of(MessageRig::yaml("- {}", "fast_packet_pgns: 0xE000-0xF000")), HasSubstr("not fast packets"));
  EXPECT_THAT(problems_of(MessageRig::yaml("- {}", "max_sessions: 100\n  max_message_size: 1000000")),
              HasSubstr("at most 67"));
}

}  // namespace
}  // namespace canroute
