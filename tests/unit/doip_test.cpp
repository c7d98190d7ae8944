// A DoIP connection's states and timers. The bytes are those of the tables in ISO 13400-2.
#include "tests/unit/doip_rig.h"
#include "tests/unit/message_rig.h"

namespace canroute {
namespace {

std::string heard_by(SessionRig& tester) { return to_hex(bytes_of(std::exchange(tester.written, {}))); }

std::string tell(SessionRig& tester, const std::string& hex) {
  std::vector<std::uint8_t> bytes(hex.size() / 2);
  EXPECT_TRUE(read_hex(hex, bytes));
  tester.feed(text_of(bytes));
  return heard_by(tester);
}

std::string activation_of(const std::string& address) { return "02FD000500000007" + address + "0000000000"; }
std::string activation_result(const std::string& address, const std::string& code) {
  return "02FD000600000009" + address + "1000" + code + "00000000";
}
constexpr const char* kAliveCheck = "02FD000700000000";

SessionRig& active_tester(DoipRig& rig, const std::string& address) {
  SessionRig& tester = rig.connect();
  EXPECT_EQ(tell(tester, activation_of(address)), activation_result(address, "10"));
  return tester;
}

TEST(Doip, ARequestArrivesWholeHoweverItIsCut) {
  DoipRig rig;
  SessionRig& tester = active_tester(rig, "0E80");
  const std::string request = "03FC8001000004040E800010" + counting_bytes(1024);
  std::string replies;
  for (std::size_t at = 0; at < request.size(); at += 6) replies += tell(tester, request.substr(at, 6));
  EXPECT_EQ(replies, "03FC80020000000500100E8000");
  ASSERT_EQ(tester.requests.size(), 1);
  EXPECT_EQ(to_hex(bytes_of(tester.requests[0].second)), counting_bytes(1024));
}

TEST(Doip, EachReasonForRejectingARequestHasItsCode) {
  DoipRig rig;
  SessionRig& tester = active_tester(rig, "0E80");
  for (const auto& [reception, code] : {std::pair{Reception::kUnknownAddress, "03"},
                                        {Reception::kTooLong, "04"},
                                        {Reception::kNoRoom, "05"},
                                        {Reception::kUnreachable, "06"}}) {
    tester.reception = reception;
    EXPECT_EQ(tell(tester, "02FD8001000000060E8000103E00"), std::string("02FD80030000000500100E80") + code);
  }
  EXPECT_EQ(tester.failure, "");
}

TEST(Doip, AFaultIsAnsweredAndClosesTheConnectionOnlyWhereTheStandardSays) {
  const std::vector<std::tuple<std::string, std::string, bool>> cases = {
      {"02FC000700000000", "02FD00000000000100", true},
      {"07F8000700000000", "02FD00000000000100", true},
      {"02FD123400000002AAAA", "02FD00000000000101", false},
      {"02FD800100000405" + counting_bytes(0x405), "02FD00000000000102", false},
      {"02FD0005000000080E80000000000000", "02FD00000000000104", true},
      {"02FD8001000000040E800010", "02FD00000000000104", true},
      {"02FD8001000000060E8100103E00", "02FD80030000000500100E8102", true},
      {activation_of("0E81"), activation_result("0E81", "02"), true},
      {"02FD0005000000070E80E000000000", activation_result("0E80", "06"), true},
      {"02FD0008000000020E81", "", true},
      {"02FD00000000000101", "", false},
      {"02FD8002000000050E80001000", "", false},
  };
  for (const auto& [sent, reply, closes] : cases) {
    DoipRig rig;
    SessionRig& tester = active_tester(rig, "0E80");
    EXPECT_EQ(tell(tester, sent), reply);
    EXPECT_EQ(tell(tester, kAliveCheck), closes ? "" : "02FD0008000000021000") << sent;
    EXPECT_THAT(tester.requests, IsEmpty());
  }
}

TEST(Doip, NothingPassesWithoutAnActivationByAnAllowedTester) {
  DoipRig rig;
  rig.entity.settings.testers = {{0x0E00, 0x0EFF}};
  SessionRig& early = rig.connect();
  EXPECT_EQ(tell(early, "02FD800100000006000000103E00"), "02FD8003000000050010000002");
  SessionRig& stranger = rig.connect();
  EXPECT_EQ(tell(stranger, activation_of("0F00") + "02FD8001000000060F0000103E00"), activation_result("0F00", "00"));
  EXPECT_TRUE(early.requests.empty() && stranger.requests.empty() && !early.open && !stranger.open);
}

TEST(Doip, AnAddressOrAPlaceIsTakenOverOnlyFromATesterThatIsNotAlive) {
  DoipRig rig;
  SessionRig& first = active_tester(rig, "0E80");
  SessionRig& second = active_tester(rig, "0E81");
  const auto compete = [&](const std::string& address, const std::vector<std::pair<SessionRig*, std::string>>& alive) {
    SessionRig& newcomer = rig.connect();
    EXPECT_EQ(tell(newcomer, activation_of(address)), "");
    for (const auto& [tester, own] : alive) EXPECT_EQ(tell(*tester, "02FD000800000002" + own), kAliveCheck);
    rig.run_for(500ms);
    return heard_by(newcomer);
  };
  EXPECT_EQ(compete("0E80", {{&first, "0E80"}}), activation_result("0E80", "03"));
  EXPECT_EQ(compete("0E82", {{&first, "0E80"}, {&second, "0E81"}}), activation_result("0E82", "01"));
  EXPECT_EQ(compete("0E82", {{&first, "0E80"}}), activation_result("0E82", "10"));
  EXPECT_EQ(second.failure, "it did not answer an alive check");
  EXPECT_EQ(first.failure, "");
  EXPECT_EQ(compete("0E80", {}), activation_result("0E80", "10"));
  EXPECT_NE(first.failure, "");
}

TEST(Doip, AnIdleConnectionIsClosedAfterFiveMinutes) {
  DoipRig rig;
  SessionRig& tester = active_tester(rig, "0E80");
  rig.run_for(4min);
  tell(tester, "02FD0008000000020E80");
  rig.run_for(5min - 1ms);
  EXPECT_EQ(tester.failure, "");
  rig.run_for(1ms);
  EXPECT_THAT(tester.failure, HasSubstr("idle"));
}

TEST(Doip, AResponseIsTakenWholeOrNotAtAllAndNoReplyCutsIntoIt) {
  DoipRig rig;
  SessionRig& tester = active_tester(rig, "0E80");
  const std::vector<std::uint8_t> response(1024, 0x62);
  tester.room = 100;
  EXPECT_EQ(tester.session->send_message({0x10, response}), Delivery::kSent);
  EXPECT_EQ(tester.session->send_message({0x10, response}), Delivery::kBusy);
  const std::string start = tell(tester, kAliveCheck);
  tester.room = SIZE_MAX;
  tester.session->write_more();
  EXPECT_EQ(start + heard_by(tester), "02FD80010000040400100E80" + to_hex(response) + "02FD0008000000021000");

  tester.room = 0;
  for (int i = 0; i < 2000; ++i) tell(tester, kAliveCheck);
  EXPECT_EQ(tester.failure, "it does not read what it is sent");
}

}  // namespace
}  // namespace canroute
