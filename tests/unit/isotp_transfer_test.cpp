// One ISO-TP message on its way through: segmentation, flow control, time-outs and its place in the queue.
#include "tests/unit/isotp_rig.h"

namespace canroute {
namespace {

constexpr const char* kQuiet = "response_pending: false";
constexpr const char* kTesterMayContinue = "a 7E8#300000CCCCCCCCCC";

Texts write_of(std::size_t size) { return tester_frames().frames("2E" + counting_bytes(size - 1)); }
Texts forwarded_write_of(std::size_t size) { return IsoTpLayout{"700"}.frames("2E" + counting_bytes(size - 1)); }

struct DrawnSide {
  std::string keys;
  IsoTpLayout requests;
  IsoTpLayout responses;
};

DrawnSide draw_side(Dice& dice, const std::string& port) {
  const bool is_extended = dice.one_in(2);
  DrawnSide side{"", {is_extended ? "18DA10F1" : "7E0"}, {is_extended ? "18DAF110" : "7E8"}};
  side.keys = fmt::format("port: {}, request: 0x{}, response: 0x{}", port, side.requests.id, side.responses.id);
  const std::size_t frame_size = kFdLengthOfDlc[8 + dice.below(8)];
  const bool fd = dice.one_in(2);
  const std::string padding = std::array{"", "CC", "55", "22"}[dice.below(4)];
  const std::uint32_t addressing = dice.below(3);
  if (fd) side.keys += fmt::format(", fd: true, frame_size: {}", frame_size);
  side.keys += padding.empty() ? ", padding: none" : ", padding: 0x" + padding;
  side.keys += std::array{"", ", target_address: 0x22, source_address: 0xF1", ", address_extension: 0x03"}[addressing];
  side.requests = {side.requests.id, std::array{"", "22", "03"}[addressing], fd ? frame_size : 8, fd, padding};
  side.responses = {side.responses.id, std::array{"", "F1", "03"}[addressing], fd ? frame_size : 8, fd, padding};
  return side;
}

std::size_t draw_size(Dice& dice) {
  return dice.one_in(8) ? 4090 + dice.below(12) : 1 + dice.below(dice.one_in(2) ? 16 : 200);
}

Texts only_on(const std::string& prefix, const Texts& frames) {
  Texts result;
  for (const std::string& frame : frames) {
    if (frame.starts_with("a ") == (prefix == "a ")) result.push_back(frame.substr(prefix.size()));
  }
  return result;
}

RC_GTEST_PROP(IsoTp, AnyMessageCrossesBetweenAnyTwoLayouts, (std::uint32_t seed)) {
  Dice dice(seed);
  const DrawnSide client = draw_side(dice, "a");
  const DrawnSide server = draw_side(dice, "b");
  IsoTpRig rig(dice.one_in(2) ? "cut_through: true" : "",
               "client: {" + client.keys + "}\n  server: {" + server.keys + "}");
  const std::string request = "36" + counting_bytes(draw_size(dice) - 1);
  Texts sent = rig.from_tester(client.requests.frames(request));
  if (server.requests.frames(request).size() > 1) sent = sent + rig.from_ecu({server.responses.frame("300000")});
  RC_ASSERT(only_on("", sent) == server.requests.frames(request));

  const std::string response = "76" + counting_bytes(draw_size(dice) - 1, 7);
  sent = rig.from_ecu(server.responses.frames(response));
  if (client.responses.frames(response).size() > 1) sent = sent + rig.from_tester({client.requests.frame("300000")});
  RC_ASSERT(only_on("a ", sent) == client.responses.frames(response));
  RC_ASSERT(rig.after(10s).empty() && rig.failures().empty());
}

// Splices valid and damaged messages together, and reads what reaches the ECU as an ECU would.
RC_GTEST_PROP(IsoTp, NoRequestOutsideTheAllowedServicesReachesTheServer, (std::uint32_t seed)) {
  Dice dice(seed);
  const DrawnSide client = draw_side(dice, "a");
  const std::string keys = dice.one_in(2) ? "cut_through: true\n  " : "";
  IsoTpRig rig(keys + "rules: [match: {service: [ReadDataByIdentifier, TesterPresent]}]",
               "client: {" + client.keys + "}\n  server: {port: b, request: 0x700, response: 0x708}");
  Texts reached;
  const auto feed = [&](const std::string& frame) {
    for (Texts sent = only_on("", rig.from_tester({frame})); !sent.empty();) {
      reached = reached + sent;
      sent = sent.back().starts_with("700#1") ? only_on("", rig.from_ecu({"708#300000"})) : Texts();
    }
  };
  for (int message = 0; message < 30; ++message) {
    IsoTpLayout layout = draw_side(dice, "a").requests;
    layout.id = client.requests.id;
    if (!dice.one_in(5)) layout.address = client.requests.address;
    // Lengths and data that look like an allowed service, wherever a careless parser would look for one.
    std::string hex = std::array{"22", "3E", "2E", "11", "31"}[dice.below(5)];
    for (std::size_t size = std::array{1U, 3U, 9U, 0x22U, 0x3EU, 0x122U}[dice.below(6)]; hex.size() < 2 * size;)
      hex += std::array{"22", "3E", "02", "2E"}[dice.below(4)];
    for (const std::string& text : layout.frames(hex)) {
      Frame frame = parse_frame(text);
      if (dice.one_in(12)) frame.data[dice.below(4)] = static_cast<std::uint8_t>(dice.below(0x40));
      if (dice.one_in(25)) frame.resize(dice.below(9));
      for (std::uint32_t times = dice.one_in(20) ? dice.below(3) : 1; times > 0; --times) feed(to_text(frame));
    }
  }
  for (const std::string& frame : reached) {
    const std::string service = frame.substr(frame[4] == '0' ? 6 : 8, 2);
    RC_ASSERT(frame[4] == '2' || service == "22" || service == "3E");
  }
  rig.run_for(2s);
  reached.clear();
  for (const std::string& frame : client.requests.frames("22F190F18CF187F189")) feed(frame);
  RC_ASSERT(reached == (Texts{"700#100922F190F18CF1", "700#2187F189CCCCCCCC"}));
}

TEST(IsoTp, FollowsTheBlockSizeAndTheSeparationTimeFromTheEndOfEachFrame) {
  IsoTpRig rig(kQuiet, IsoTpRig::kEnds, ", bitrate: 125k");
  const Texts expected = forwarded_write_of(34);
  rig.receive(write_of(34));
  EXPECT_THAT(rig.after(5ms), ElementsAre(kTesterMayContinue, expected[0]));
  rig.receive({"708#30030A"}, "b");
  rig.run_for(100ms);
  ASSERT_EQ(rig.sent.size(), 3);
  for (const std::size_t i : {1U, 2U}) {
    const Duration gap = rig.sent[i].time - rig.sent[i - 1].time - wire_time(rig.sent[i].frame, {125'000});
    EXPECT_TRUE(gap >= 10ms && gap < 10ms + 1us) << gap.count();
  }
  EXPECT_EQ(rig.take(), slice(expected, 1, 3));
  rig.receive({"708#3000F5"}, "b");
  EXPECT_EQ(rig.after(5ms), slice(expected, 4));
}

TEST(IsoTp, TakesAReservedSeparationTimeForTheLongest) {
  IsoTpRig rig(kQuiet);
  rig.from_tester(write_of(20));
  EXPECT_EQ(rig.from_ecu({"708#300080"}).size(), 1);
  EXPECT_THAT(rig.after(126ms), IsEmpty());
  EXPECT_EQ(rig.after(1ms).size(), 1);
}

TEST(IsoTp, AsksForItsOwnBlocks) {
  IsoTpRig rig(kQuiet, IsoTpRig::ends("block_size: 2, separation_time: 300us, padding: none", ""));
  const Texts frames = write_of(34);
  EXPECT_THAT(rig.from_tester(slice(frames, 0, 1)), ElementsAre("a 7E8#3002F3"));
  EXPECT_THAT(rig.from_tester(slice(frames, 1, 1)), IsEmpty());
  EXPECT_THAT(rig.from_tester(slice(frames, 2, 1)), ElementsAre("a 7E8#3002F3"));
  EXPECT_EQ(rig.from_tester(slice(frames, 3)), slice(forwarded_write_of(34), 0, 1));
}

TEST(IsoTp, WaitFramesRestartTheTimeOutUpToTheLimit) {
  IsoTpRig rig(kQuiet, IsoTpRig::ends("", "max_wait_frames: 3"));
  for (const int waits : {3, 4}) {
    rig.from_tester(write_of(9));
    for (int i = 0; i < waits; ++i) {
      rig.run_for(900ms);
      rig.from_ecu({"708#310000"});
    }
    EXPECT_EQ(rig.from_ecu({"708#300000"}).size(), waits == 3 ? 1 : 0);
    rig.from_ecu({"708#036E0001"});
  }
  EXPECT_THAT(rig.failures(), ElementsAre("1 server stray_frame", "1 server too_many_waits"));
}

TEST(IsoTp, EachFaultIsCountedByItsReasonAndTheNextMessagePasses) {
  const Texts frames = write_of(20);
  const std::vector<std::tuple<Texts, Texts, Texts>> cases = {
      {{frames[0], frames[1]}, {}, {"1 client consecutive_frame_timeout"}},
      {{frames[0], frames[2]}, {}, {"1 client wrong_sequence"}},
      {{frames[0], frames[1], frames[1]}, {}, {"1 client wrong_sequence"}},
      {{frames[0], frames[0]}, {}, {"1 client consecutive_frame_timeout", "1 client restarted"}},
      {{frames[1], "7E0#300000"}, {}, {"2 client stray_frame"}},
      {{"7E0#", "7E0#00", "7E0#0322F1", "7E0#40", "7E0#10072E", "7E0#10072E0102030405", "7E0#1000000000092E01",
        "7E0##1032E01020304050607080910", "7E0##1000B2E010203040506070809"},
       {},
       {"9 client malformed"}},
      {{frames[0], "7E0#210102"}, {}, {"1 client consecutive_frame_timeout", "1 client malformed"}},
      {frames, {}, {"1 server flow_control_timeout"}},
      {frames, {"708#320000"}, {"1 server overflow"}},
      {frames, {"708#330000"}, {"1 server malformed"}},
  };
  for (const auto& [of_tester, of_ecu, failures] : cases) {
    IsoTpRig rig(kQuiet);
    const Texts sent = only_on("", rig.from_tester(of_tester));
    EXPECT_EQ(sent + rig.from_ecu(of_ecu), of_tester == frames ? slice(forwarded_write_of(20), 0, 1) : Texts());
    EXPECT_THAT(rig.after(1s), IsEmpty());
    EXPECT_EQ(rig.failures(), failures);
    EXPECT_THAT(rig.from_tester({"7E0#023E00"}), ElementsAre("700#023E00CCCCCCCCCC"));
    const auto outcomes = rig.route().counters.outcomes;
    EXPECT_EQ(std::accumulate(outcomes.begin(), outcomes.end(), rig.counters().flow_control_frames),
              of_tester.size() + of_ecu.size() + 1);
  }
}

TEST(IsoTp, EachTimeOutEndsExactlyAtItsSetting) {
  const std::string timeouts = "timeouts: {flow_control: 75ms, consecutive_frame: 150ms}";
  IsoTpRig rig(kQuiet, IsoTpRig::ends(timeouts, timeouts));
  rig.receive(write_of(20) + slice(write_of(20), 0, 1));
  for (const auto& [time, failures] : {std::pair{74ms, 0}, {2ms, 1}, {73ms, 1}, {2ms, 2}}) {
    rig.run_for(time);
    EXPECT_EQ(rig.failures().size(), failures);
  }
}

TEST(IsoTp, AMessageAboveTheLimitGetsAnOverflowAndOneAtItPasses) {
  IsoTpRig rig(kQuiet);
  EXPECT_THAT(rig.from_tester({"7E0#1000000100012E01", "7E0#1000FFFFFFFF2E01"}),
              ElementsAre("a 7E8#320000CCCCCCCCCC", "a 7E8#320000CCCCCCCCCC"));
  Texts sent = only_on("", rig.from_tester(write_of(65536)));
  EXPECT_EQ(sent + rig.from_ecu({"708#300000"}), forwarded_write_of(65536));
  EXPECT_THAT(rig.failures(), ElementsAre("2 client too_long"));
}

TEST(IsoTp, ASenderWaitsWhileAllBuffersAreInUse) {
  IsoTpRig rig(std::string(kQuiet) + "\n  max_transfers: 2", IsoTpRig::ends("max_wait_frames: 1", ""));
  rig.from_tester(write_of(100));
  EXPECT_THAT(rig.from_tester(slice(write_of(100), 0, 1)), IsEmpty());
  EXPECT_THAT(rig.after(250ms), ElementsAre("a 7E8#310000CCCCCCCCCC"));
  EXPECT_EQ(rig.from_ecu({"708#300000"}), slice(forwarded_write_of(100), 1) + Texts{kTesterMayContinue});
  EXPECT_EQ(rig.from_tester(slice(write_of(100), 1)), slice(forwarded_write_of(100), 0, 1));
  rig.from_tester(slice(write_of(100), 0, 1));
  EXPECT_THAT(rig.after(600ms), ElementsAre("a 7E8#310000CCCCCCCCCC", "a 7E8#320000CCCCCCCCCC"));
  EXPECT_THAT(rig.failures(), ElementsAre("1 client no_room"));
}

TEST(IsoTp, UrgentFramesOvertakeATransferWhichOutlastsMaxAgeAndASmallQueue) {
  IsoTpRig rig(std::string(kQuiet) + "\nroutes: [{from: c, to: b}]", IsoTpRig::kEnds,
               ", bitrate: 125k, in_flight: 1, queue: {size: 2, max_age: 3ms}");
  rig.receive(write_of(1000));
  rig.run_for(2ms);
  rig.receive({"708#300000"}, "b");
  rig.run_for(10ms);
  // For 800 ms the bus carries nothing else.
  const TimePoint start = rig.scheduler.now();
  for (int i = 0; i < 1600; ++i) {
    rig.receive({"001#0000000000000000"}, "c");
    rig.run_for(500us);
  }
  rig.run_for(1s);
  const auto is_in_the_way = [&](const Rig::Sent& one) {
    return one.frame.id == 0x700 && TimePoint(one.time) > start && TimePoint(one.time) < start + 800ms;
  };
  EXPECT_EQ(std::ranges::count_if(rig.sent, is_in_the_way), 1);  // The one that was on the wire.
  Texts sent = only_on("", rig.take());
  std::erase(sent, "001#0000000000000000");
  EXPECT_EQ(sent, forwarded_write_of(1000));
}

TEST(IsoTp, AFrameThatCannotLeaveInTimeIsTakenBack) {
  IsoTpRig rig(std::string(kQuiet) + "\nroutes: [{from: c, to: b}]", IsoTpRig::kEnds, ", bitrate: 10k");
  rig.receive(Texts(100, "001#0000000000000000"), "c");
  rig.receive({"7E0#021101"});
  for (int i = 0; i < 30; ++i) {
    rig.run_for(50ms);
    rig.receive(Texts(10, "001#0000000000000000"), "c");
  }
  EXPECT_THAT(rig.after(10s), testing::Each("001#0000000000000000"));
  EXPECT_THAT(rig.failures(), ElementsAre("1 server send_timeout"));
  EXPECT_EQ(rig.port("b").counters.dropped_for(DropReason::kIncomplete), 1);
}

TEST(IsoTp, AStoredMessageFillsTheBus) {
  IsoTpRig rig(kQuiet, IsoTpRig::kEnds, ", bitrate: 500k");
  rig.receive(write_of(4095));
  rig.run_for(1ms);
  rig.sent.clear();
  rig.receive({"708#300000"}, "b");
  rig.run_for(1s);
  ASSERT_EQ(rig.sent.size(), 585);
  Duration busy{};
  for (const Rig::Sent& one : std::span(rig.sent).subspan(1)) busy += wire_time(one.frame, {500'000});
  EXPECT_EQ(rig.sent.back().time - rig.sent.front().time, busy);
}

TEST(IsoTp, CutThroughStartsOnceTheRulesHaveSeenEnough) {
  IsoTpRig rig("cut_through: true\n  rules: [{match: {data: '2E 00 01 02 03 04 05 FF'}, do: drop}, {}]");
  const Texts frames = write_of(30);
  const Texts expected = forwarded_write_of(30);
  EXPECT_THAT(rig.from_tester({frames[0]}), ElementsAre(kTesterMayContinue));
  EXPECT_THAT(rig.from_tester({frames[1]}), ElementsAre(expected[0]));
  EXPECT_THAT(rig.from_ecu({"708#300000"}), ElementsAre(expected[1]));
  EXPECT_THAT(rig.from_tester({frames[2]}), ElementsAre(expected[2]));
  EXPECT_THAT(rig.from_tester({frames[4]}), IsEmpty());
  EXPECT_THAT(rig.failures(), ElementsAre("1 client wrong_sequence"));
  EXPECT_THAT(rig.from_tester(tester_frames().frames("2E000102030405FF" + counting_bytes(20))),
              ElementsAre(kTesterMayContinue));
}

TEST(IsoTp, AReloadKeepsTheTransfersOfAnUnchangedEntryAndCountsTheOthers) {
  IsoTpRig rig(kQuiet);
  rig.from_tester(write_of(9));
  rig.load(IsoTpRig::yaml(std::string(kQuiet) + "\nroutes: [{from: c, to: a}]"));
  EXPECT_EQ(rig.from_ecu({"708#300000"}), slice(forwarded_write_of(9), 1));
  rig.from_tester(write_of(9));
  rig.load(IsoTpRig::yaml("rules: [do: drop]"));
  EXPECT_THAT(rig.from_ecu({"708#300000"}), IsEmpty());
  EXPECT_THAT(rig.failures(), ElementsAre("1 server stray_frame", "1 server interrupted"));
  EXPECT_EQ(rig.counters().requests[0], 2);
}

TEST(IsoTp, ATransferEndsWhenItsPortIsReplaced) {
  IsoTpRig rig(kQuiet);
  rig.from_tester(write_of(9));
  rig.load(IsoTpRig::yaml(kQuiet, IsoTpRig::kEnds, ", bitrate: 1M"));
  rig.run_for(1ms);
  EXPECT_THAT(rig.failures(), ElementsAre("1 server not_sent"));
}

}  // namespace
}  // namespace canroute
