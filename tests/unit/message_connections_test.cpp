// J1939 connections (RTS/CTS). Node 0x20 on port a sends 20 bytes of group EF00 to node 0x30.
#include "tests/unit/message_rig.h"

namespace canroute {
namespace {

constexpr const char* kRequest = "1CEC3020#10140003FF00EF00";
constexpr const char* kClear = "1CEC2030#110301FFFF00EF00";
constexpr const char* kAcknowledgement = "1CEC2030#13140003FF00EF00";
constexpr const char* kBusy = "1CEC2030#FF01FFFFFF00EF00";
constexpr const char* kCollectingRule = "- do: {set_byte: {index: 19, value: 0xAB}}";

Texts original_packets() { return packets("3020", counting_bytes(20)); }
Texts changed_packets() { return packets("3020", counting_bytes(19) + "AB"); }

TEST(Connections, RepliesGoBackOnAOneWayRouteWithTheAddressesThatTheSenderUsed) {
  MessageRig rig("- {match: {j1939: {pgn: 0xEF00}}, do: {set_j1939: {destination: 0x31}}}");
  EXPECT_THAT(rig.pass({kRequest}), ElementsAre("1CEC3120#10140003FF00EF00"));
  EXPECT_THAT(rig.hear({kClear}, "b"), IsEmpty());
  EXPECT_EQ(rig.hear({"1CEC2031#110301FFFF00EF00"}, "b"), on_port("a", {kClear}));
  EXPECT_EQ(rig.pass(original_packets()), packets("3120", counting_bytes(20)));
  EXPECT_EQ(rig.hear({"1CEC2031#13140003FF00EF00"}, "b"), on_port("a", {kAcknowledgement}));
  EXPECT_THAT(rig.events(), ElementsAre("1 whole"));
}

TEST(Connections, AReplyGoesBackOnceWhateverOtherRoutesThereAre) {
  for (const char* other : {"- {from: b, to: [a, c]}", "- {from: b, to: a, multi_frame: j1939}\n- {from: b, to: c}"}) {
    Rig rig(MessageRig::yaml("- {}") + other);
    rig.pass({kRequest});
    rig.receive({kClear}, "b");
    EXPECT_EQ(rig.take(), on_port("a", {kClear}) + on_port("c", {kClear}));
  }
}

TEST(Connections, TheRepliesOfAFilteredSessionAreFilteredToo) {
  MessageRig rig("- match: {j1939: {pgn: 0xFECA}}");
  EXPECT_THAT(rig.pass({kRequest}) + rig.hear({kClear}, "b"), IsEmpty());
}

TEST(Connections, TheReceiverMayAskForALostPacketAgain) {
  MessageRig rig;
  const Texts data = original_packets();
  rig.pass({kRequest});
  rig.hear({kClear}, "b");
  EXPECT_THAT(rig.pass({data[0], data[2]}), ElementsAre(data[0], data[2]));
  rig.hear({"1CEC2030#110202FFFF00EF00"}, "b");
  EXPECT_THAT(rig.pass({data[1], data[2]}), ElementsAre(data[1], data[2]));
  rig.hear({kAcknowledgement}, "b");
  EXPECT_THAT(rig.events(), ElementsAre("1 whole"));
}

TEST(Connections, AbortsPassBothWaysAndSilenceEndsASession) {
  MessageRig rig;
  rig.pass({kRequest});
  EXPECT_EQ(rig.hear({kBusy}, "b"), on_port("a", {kBusy}));
  rig.pass({kRequest});
  EXPECT_THAT(rig.pass({"1CEC3020#FF03FFFFFF00EF00"}), ElementsAre("1CEC3020#FF03FFFFFF00EF00"));
  rig.pass_and_wait({kRequest}, 2s);
  EXPECT_THAT(rig.hear({kClear}, "b"), IsEmpty());
  EXPECT_THAT(rig.events(), ElementsAre("1 timed_out", "2 aborted"));
}

TEST(Connections, ACollectedMessageIsAcknowledgedOnlyWhenItsReceiverHasIt) {
  MessageRig rig(kCollectingRule);
  EXPECT_THAT(rig.pass_and_wait({kRequest}, 199ms), IsEmpty());
  EXPECT_EQ(rig.pass_and_wait({}, 1ms), on_port("a", {kClear}));
  EXPECT_THAT(rig.pass(original_packets()), ElementsAre(kRequest));
  EXPECT_EQ(rig.hear({kClear}, "b"), changed_packets());
  EXPECT_EQ(rig.hear({kAcknowledgement}, "b"), on_port("a", {kAcknowledgement}));

  // The receiver is now known to be beyond the route.
  EXPECT_EQ(rig.pass({kRequest}), on_port("a", {kClear}));
  rig.pass(original_packets());
  EXPECT_THAT(rig.hear({kBusy}, "b"), ElementsAre("a 1CEC2030#FF02FFFFFF00EF00"));
  EXPECT_THAT(rig.events(), ElementsAre("2 whole", "1 resent", "1 refused"));
}

TEST(Connections, TheSenderLearnsThatNobodyTookItsMessage) {
  MessageRig rig(kCollectingRule);
  rig.pass_and_wait({kRequest}, 200ms);
  EXPECT_THAT(rig.pass_and_wait(original_packets(), 1200ms),
              testing::UnorderedElementsAre(kRequest, "1CEC3020#FF02FFFFFF00EF00", "a 1CEC2030#FF02FFFFFF00EF00"));
  EXPECT_THAT(rig.events(), ElementsAre("1 whole", "1 unanswered"));
}

TEST(Connections, TheSendersLimitOnAWindowIsKept) {
  MessageRig rig(kCollectingRule);
  EXPECT_THAT(rig.pass_and_wait({"1CEC3020#101400030200EF00"}, 200ms), ElementsAre("a 1CEC2030#110201FFFF00EF00"));
  EXPECT_THAT(rig.pass({original_packets()[0], original_packets()[1]}), ElementsAre("a 1CEC2030#110103FFFF00EF00"));
}

TEST(Connections, ASessionBetweenTwoNodesOfTheSourceBusIsOnlyOverheard) {
  const Texts session = Texts{kRequest, kClear} + original_packets() + Texts{kAcknowledgement};
  EXPECT_EQ(MessageRig().pass(session), session);
  EXPECT_EQ(MessageRig(kCollectingRule).pass_and_wait(session),
            Texts({kRequest, kClear}) + changed_packets() + Texts{kAcknowledgement});
}

TEST(J1939Addresses, SwapInBothDirectionsAndInsidePayloads) {
  for (const char* keys : {"", ", multi_frame: j1939", ", multi_frame: j1939, rules: [do: {or: '00'}]"}) {
    Rig rig(
        fmt::format("ports: {{a: {{type: socketcan, interface: a}}, b: {{type: socketcan, interface: b}}}}\n"
                    "routes: [{{between: [a, b], j1939_addresses: [{{a: 1, b: 0}}, {{a: 2, b: 1}}]{}}}]",
                    keys));
    EXPECT_THAT(rig.pass({"18EA0201#00EE00", "18EEFF00#01", "18FEF1FE#01", "101#01", "18E8FF02#00FFFFFF01E5FE00"}),
                ElementsAre("18EA0100#00EE00", "18EEFF02#01", "18FEF1FE#01", "101#01", "18E8FF01#00FFFFFF00E5FE00"));
    rig.receive({"18EA0100#00EE00"}, "b");
    EXPECT_THAT(rig.take(), ElementsAre("a 18EA0201#00EE00"));
    rig.receive(bam(0xFED8, counting_bytes(8) + "01", "F9") + bam(0xFECA, counting_bytes(8) + "01", "F9"));
    rig.run_for(1s);
    EXPECT_EQ(rig.take(), bam(0xFED8, counting_bytes(8) + "00", "F9") + bam(0xFECA, counting_bytes(8) + "01", "F9"));
  }
}

TEST(J1939Addresses, MustBeOneToOneAndOnTheRoutesPorts) {
  const auto problems = [](const char* list) {
    return problems_of(Rig::with_rules("- {}") + "  j1939_addresses: " + list);
  };
  EXPECT_THAT(problems("[{a: 1, b: 0}, {a: 2, b: 0}]"), HasSubstr("already gives this address on b"));
  EXPECT_THAT(problems("[{a: 1, c: 0}]"), HasSubstr("this route has no port"));
  EXPECT_THAT(problems("[{a: 1}]"), HasSubstr("two ports or more"));
  EXPECT_THAT(problems("[{a: 1, b: 254}]"), HasSubstr("253"));
}

}  // namespace
}  // namespace canroute
