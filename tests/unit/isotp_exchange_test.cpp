// Requests and responses: the rules, "response pending", functional requests, and several testers.
#include "tests/unit/isotp_rig.h"

namespace canroute {
namespace {

constexpr const char* kRead = "7E0#0322F190";
constexpr const char* kForwardedRead = "700#0322F190CCCCCCCC";
constexpr const char* kPending = "a 7E8#037F2278CCCCCCCC";
constexpr const char* kTwoEcus =
    "client: {port: a, request: 0x7E0-0x7E1, response: 0x7E8-0x7E9, functional: 0x7DF}\n"
    "  server: {port: b, request: 0x18DA10F1-0x18DA11F1, response: 0x18DAF110-0x18DAF111";
constexpr const char* kSecondTester =
    "\n- client: {port: c, request: 0x7E0, response: 0x7E8}\n"
    "  server: {port: b, request: 0x700, response: 0x708}";

Texts long_read() { return tester_frames().frames("22F190F18CF187F189"); }

TEST(IsoTpRules, ARefusalIsSilentUnlessACodeIsGiven) {
  IsoTpRig silent("rules: [match: {service: readdatabyidentifier}]");
  EXPECT_THAT(silent.from_tester({"7E0#021101", kRead}), ElementsAre(kForwardedRead));
  EXPECT_THAT(
      silent.journal.lines,
      ElementsAre("isotp a-to-b-700: refused the request ECUReset (11 01, 2 bytes) for 0x7E0: no rule matches"));

  IsoTpRig rig(
      "refuse_with: securityAccessDenied\n  rules:\n"
      "  - {match: {service: ECUReset}, do: drop, refuse_with: 0x22}\n"
      "  - {match: {service: 0x22, data: '?? F1'}, do: {rate_limit: 1/s}, refuse_with: busyRepeatRequest}");
  EXPECT_THAT(rig.from_tester({"7E0#021101", "7E0#03220100", "7E0#032EF190"}),
              ElementsAre("a 7E8#037F1122CCCCCCCC", "a 7E8#037F2233CCCCCCCC", "a 7E8#037F2E33CCCCCCCC"));
  EXPECT_THAT(rig.from_tester({kRead, kRead}), ElementsAre(kForwardedRead, "a 7E8#037F2221CCCCCCCC"));
}

TEST(IsoTpRules, EveryRefusalIsCountedAndFewAreLogged) {
  IsoTpRig rig("rules: [do: drop]");
  EXPECT_THAT(rig.from_tester(Texts(5000, kRead)), IsEmpty());
  EXPECT_EQ(rig.counters().requests[static_cast<std::size_t>(RequestResult::kRefused)], 5000);
  EXPECT_EQ(rig.journal.lines.size(), 10);
}

TEST(IsoTpRules, AScriptChangesRequestsAndResponsesAndCanAnswerItself) {
  IsoTpRig rig(R"(refuse_with: generalReject
  rules:
  - do: &script
      lua: |
        function on_frame(message)
          if message.port == "b" then message.data = message.data:sub(1, 3) .. string.rep("*", message.len - 3)
          elseif message.data == "\x22\x01\x00" then message.data = "\x62\x01\x00" .. "ok" can.reply(message) return false
          elseif message.data == "\x22\x02\x00" then message.id = 0x7E1
          else message.data = message.data .. "\xF1\x8C\xF1\x87\xF1\x89" can.send("c", "123#01") end
        end
  response_rules: [do: *script])");
  EXPECT_THAT(rig.from_tester({"7E0#03220100"}), ElementsAre("a 7E8#056201006F6BCCCC"));
  EXPECT_THAT(rig.from_tester({"7E0#03220200"}), ElementsAre("a 7E8#037F2210CCCCCCCC"));
  EXPECT_THAT(rig.from_tester({kRead}), testing::UnorderedElementsAre("c 123#01", "700#100922F190F18CF1"));
  rig.from_ecu({"708#300000"});
  Texts sent = rig.from_ecu(IsoTpLayout{"708"}.frames("62F190" + counting_bytes(97)));
  std::string masked = "62F190";
  for (int i = 0; i < 97; ++i) masked += "2A";
  EXPECT_EQ(slice(sent, 1) + rig.from_tester({"7E0#300000"}), on_port("a", IsoTpLayout{"7E8"}.frames(masked)));
  EXPECT_THAT(rig.counters().requests, ElementsAre(1, 1, 1));
}

TEST(IsoTpRules, ResponseRulesNameTheServiceOfTheRequest) {
  IsoTpRig rig("refuse_with: 0x31\n  response_rules: [{match: {data: '62 F1 90'}, do: drop}, match: {service: 0x22}]");
  for (const auto& [response, passed] : {std::pair{"0462F19001", "037F2231CC"},
                                         {"0462F18C01", "0462F18C01"},
                                         {"037F2213", "037F2213CC"},
                                         {"025101", "037F2231CC"}}) {
    rig.from_tester({kRead});
    EXPECT_THAT(rig.from_ecu({std::string("708#") + response}), ElementsAre(fmt::format("a 7E8#{}CCCCCC", passed)));
  }
}

TEST(ResponsePending, ComesWhileALongRequestIsSentAndEndsWithTheResponse) {
  IsoTpRig rig;
  rig.from_tester(long_read());
  EXPECT_THAT(rig.after(39ms), IsEmpty());
  EXPECT_THAT(rig.after(1ms), ElementsAre(kPending));
  for (int i = 0; i < 4; ++i) {
    rig.from_ecu({"708#310000"});
    EXPECT_EQ(rig.after(600ms), i == 3 ? Texts{kPending} : Texts());
  }
  rig.from_ecu({"708#300000"});
  EXPECT_THAT(rig.from_ecu({"708#0462F19001"}), ElementsAre("a 7E8#0462F19001CCCCCC"));
  EXPECT_THAT(rig.after(10s), IsEmpty());
  EXPECT_THAT(rig.failures(), IsEmpty());
  EXPECT_NEAR(rig.counters().response_time.sum_nanoseconds, 2.44e9, 1e6);
}

TEST(ResponsePending, ComesWhileALongResponseIsCollectedAndIsTakenBackIfThatBreaks) {
  IsoTpRig rig;
  rig.from_tester({kRead});
  rig.run_for(30ms);
  EXPECT_THAT(rig.from_ecu({"708#101462F190010203"}), ElementsAre("700#300000CCCCCCCCCC"));
  EXPECT_THAT(rig.after(10ms), ElementsAre(kPending));
  EXPECT_THAT(rig.after(10s), ElementsAre("a 7E8#037F2225CCCCCCCC"));
  EXPECT_THAT(rig.failures(), ElementsAre("1 server consecutive_frame_timeout"));
}

TEST(ResponsePending, IsNotSaidForAnAbsentEcuOrWhereNoResponseIsWanted) {
  IsoTpRig rig;
  rig.from_tester({kRead});
  EXPECT_THAT(rig.after(10s), IsEmpty());
  EXPECT_THAT(rig.failures(), ElementsAre("1 server no_response"));
  rig.from_tester(tester_frames().frames("3181FF000102030405"));
  EXPECT_THAT(rig.after(500ms), IsEmpty());
  rig.from_ecu({"708#300000"});
  EXPECT_THAT(rig.after(10s), IsEmpty());
  EXPECT_THAT(rig.failures(), ElementsAre("1 server no_response"));
}

TEST(ResponsePending, CoversTheWayThroughATunnel) {
  Rig rig("ports: {a: {type: socketcan, interface: a}, b: {type: udp, peer: '127.0.0.1:1'}}\nisotp:\n- " +
          std::string(IsoTpRig::kEnds));
  rig.receive({kRead});
  rig.run_for(10s);
  EXPECT_THAT(rig.take(), ElementsAre(kForwardedRead, kPending));
}

TEST(ResponsePending, OfTheEcuIsPassedOnAndKeepsTheExchangeOpen) {
  IsoTpRig rig;
  rig.from_tester({kRead});
  for (int i = 0; i < 3; ++i) {
    EXPECT_THAT(rig.from_ecu({"708#037F2278"}), ElementsAre(kPending));
    EXPECT_THAT(rig.after(4900ms), IsEmpty());
  }
  EXPECT_THAT(rig.from_ecu({"708#0462F19001"}), ElementsAre("a 7E8#0462F19001CCCCCC"));
  EXPECT_THAT(rig.failures(), IsEmpty());
  EXPECT_EQ(rig.counters().response_time.count(), 1);
}

TEST(Functional, OneFrameReachesAllEcusAndTheirResponsesDoNotMix) {
  IsoTpRig rig("", std::string(kTwoEcus) + ", functional: 0x18DB33F1}");
  EXPECT_THAT(rig.from_tester({"7DF#020902"}), ElementsAre("18DB33F1#020902CCCCCCCCCC"));
  EXPECT_THAT(rig.from_ecu({"18DAF111#1008490201313233", "18DAF110#1008490201414243"}),
              ElementsAre("18DA11F1#300000CCCCCCCCCC", "18DA10F1#300000CCCCCCCCCC"));
  EXPECT_THAT(rig.from_ecu({"18DAF110#214445", "18DAF111#213435"}),
              ElementsAre("a 7E8#1008490201414243", "a 7E9#1008490201313233"));
  EXPECT_THAT(rig.from_tester({"7E1#300000", "7E0#300000"}),
              ElementsAre("a 7E8#214445CCCCCCCCCC", "a 7E9#213435CCCCCCCCCC"));
  EXPECT_THAT(rig.from_tester({"7DF#1008220102030405", "7DF##1000822F190F18CF187F1CCCC"}), IsEmpty());
  EXPECT_THAT(rig.failures(), ElementsAre("1 client malformed", "1 server too_long"));
}

TEST(Functional, ARequestThatOneEcuMayNotGetGoesToNoneOrOnlyToTheOthers) {
  const std::string rules = "refuse_with: 0x33\n  rules: [{match: {id: 0x7E1, service: ECUReset}, do: drop}, {}]";
  IsoTpRig together(rules, std::string(kTwoEcus) + ", functional: 0x18DB33F1}");
  EXPECT_THAT(together.from_tester({"7DF#021101"}), IsEmpty());
  IsoTpRig apart(rules, std::string(kTwoEcus) + "}");
  EXPECT_THAT(apart.from_tester({"7DF#021101"}), ElementsAre("18DA10F1#021101CCCCCCCCCC"));
  EXPECT_EQ(apart.from_tester({"7DF#0322F190"}).size(), 2);
  EXPECT_THAT(apart.from_ecu({"18DAF110#037F2231", "18DAF111#0462F19001"}), ElementsAre("a 7E9#0462F19001CCCCCC"));
}

TEST(Functional, ExtendedAddressingTellsEcusApartOnOneId) {
  IsoTpRig rig("rules: [{match: {address: 0x13, functional: false}, do: drop}, {}]",
               "client: {port: a, request: 0x6F1, target_address: 0x12-0x13, response: 0x612-0x613, source_address: "
               "0xF1, functional: 0x6F1, functional_address: 0xDF}\n"
               "  server: {port: b, request: 0x7E0-0x7E1, response: 0x7E8-0x7E9, functional: 0x7DF}");
  EXPECT_THAT(rig.from_tester({"6F1#12023E00", "6F1#13023E00", "6F1#14023E00", "6F1#DF023E00"}),
              ElementsAre("7E0#023E00CCCCCCCCCC", "7DF#023E00CCCCCCCCCC"));
  EXPECT_THAT(rig.from_ecu({"7E9#027E00"}), ElementsAre("a 613#F1027E00CCCCCCCC"));
  EXPECT_EQ(rig.port("a").counters.unrouted, 1);
}

TEST(Testers, TakeTurnsAndEachGetsItsOwnResponse) {
  IsoTpRig rig(kSecondTester);
  rig.from_tester({kRead});
  EXPECT_THAT(rig.hear({"7E0#0322F18C"}, "c"), IsEmpty());
  EXPECT_THAT(rig.after(50ms), ElementsAre("c 7E8#037F2278CCCCCCCC"));
  EXPECT_THAT(rig.hear({"7E0#023E80"}, "c"), ElementsAre("700#023E80CCCCCCCCCC"));
  EXPECT_THAT(rig.from_ecu({"708#0462F19001"}),
              testing::UnorderedElementsAre("a 7E8#0462F19001CCCCCC", "700#0322F18CCCCCCCCC"));
  EXPECT_THAT(rig.from_ecu({"708#0462F18C02"}), ElementsAre("c 7E8#0462F18C02CCCCCC"));
}

TEST(Testers, ALateResponseStillFindsItsTester) {
  IsoTpRig rig(std::string("response_pending: false") + kSecondTester + "\n  response_pending: false");
  rig.from_tester({kRead});
  rig.hear({"7E0#0322F18C"}, "c");
  EXPECT_THAT(rig.after(1s), ElementsAre("700#0322F18CCCCCCCCC"));
  EXPECT_THAT(rig.from_ecu({"708#0462F19001", "708#0462F18C02"}),
              ElementsAre("a 7E8#0462F19001CCCCCC", "c 7E8#0462F18C02CCCCCC"));
}

TEST(Testers, ARequestThatWaitsTooLongIsNeverSent) {
  IsoTpRig rig(kSecondTester);
  rig.from_tester({kRead});
  rig.hear({"7E0#021101"}, "c");
  rig.from_ecu({"708#037F2278"});
  EXPECT_THAT(rig.after(20s), ElementsAre("c 7E8#037F1178CCCCCCCC", "c 7E8#037F1178CCCCCCCC", "c 7E8#037F1178CCCCCCCC",
                                          "c 7E8#037F1121CCCCCCCC"));
  EXPECT_THAT(rig.failures(1), ElementsAre("1 server busy"));
}

TEST(Testers, AFloodFromOneLeavesRoomForAnother) {
  IsoTpRig rig(
      "response_pending: false\n- client: {port: c, request: 0x7E0, response: 0x7E8}\n"
      "  server: {port: b, request: 0x700, response: 0x708}");
  rig.receive(Texts(2000, "7E0#023E80"));
  rig.receive({kRead}, "c");
  EXPECT_THAT(rig.after(1ms), testing::Contains(kForwardedRead));
  EXPECT_THAT(rig.failures(0), ElementsAre(HasSubstr("client no_room")));
  EXPECT_THAT(rig.failures(1), IsEmpty());
}

TEST(Testers, OneOnTheEcusOwnBusIsLeftAlone) {
  IsoTpRig rig;
  EXPECT_THAT(rig.from_ecu({"700#0322F190", "708#100862F190010203", "700#300000", "708#210405"}), IsEmpty());
  EXPECT_THAT(rig.failures(), IsEmpty());
  rig.from_tester({kRead});
  EXPECT_THAT(rig.from_ecu({"708#0462F19001"}), ElementsAre("a 7E8#0462F19001CCCCCC"));
}

}  // namespace
}  // namespace canroute
