// The wire protocols, without sockets.
#include "tests/unit/rig.h"
#include "tests/unit/session_rig.h"
#include "transports/protocols/datagram.h"

namespace canroute {
namespace {

void do_handshake(SessionRig& a, SessionRig& b) {
  for (int round = 0; round < 4; ++round) {
    a.feed(std::exchange(b.written, {}));
    b.feed(std::exchange(a.written, {}));
  }
}

RC_GTEST_PROP(Protocols, RoundTripAtEverySplitPoint, (std::uint32_t seed)) {
  Dice dice(seed);
  const Protocol& protocol = *kStreamProtocols[dice.below(kStreamProtocols.size())];
  const bool server_sends = dice.one_in(2);
  SessionRig sender(protocol, server_sends);
  SessionRig receiver(protocol, !server_sends);
  do_handshake(sender, receiver);
  RC_ASSERT(sender.open && receiver.open);
  std::vector<Frame> frames;
  std::string stream;
  while (frames.size() < 3) {
    Frame frame = dice.frame();
    if (&protocol == &kSocketcand) frame.fd_flags = 0;
    if (protocol.can_carry(frame)) stream += sender.encode(frames.emplace_back(frame));
  }
  for (std::size_t cut = 0; cut <= stream.size(); ++cut) {
    receiver.feed(stream.substr(0, cut));
    receiver.feed(stream.substr(cut));
    if (std::exchange(receiver.delivered, {}) != frames) RC_FAIL(printable(stream) + " cut at " + std::to_string(cut));
  }
  RC_ASSERT(receiver.skipped == 0);
}

Texts delivered_by(SessionRig& rig, std::string_view bytes) {
  rig.feed(bytes);
  Texts texts;
  for (const Frame& frame : std::exchange(rig.delivered, {})) texts.push_back(to_text(frame));
  return texts;
}

std::string from_hex(std::string_view hex) {
  std::vector<std::uint8_t> bytes(hex.size() / 2);
  read_hex(hex, bytes);
  return std::string(text_of(bytes));
}

TEST(Cannelloni, ADatagramKeepsItsGoodRecordsAndCountsTheRest) {
  Datagram datagram;
  // A standard id of 12 bits, an error frame, a good frame, and one cut short.
  read_datagram(kCannelloniDatagrams,
                bytes_of(from_hex("02000000040000080000200000400000000123"
                                  "01AA"
                                  "0000012308AA")),
                datagram);
  EXPECT_THAT(datagram.frames, ElementsAre(parse_frame("123#AA")));
  EXPECT_EQ(datagram.summary.malformed, 3U);
}

TEST(Waveshare, MatchesTheConvertersManual) {
  const SessionRig rig(kWaveshare, true);
  EXPECT_EQ(rig.encode(parse_frame("123#AABB")), from_hex("0200000123AABB000000000000"));
  EXPECT_EQ(rig.encode(parse_frame("18DAF120#01")), from_hex("8118DAF1200100000000000000"));
}

TEST(Protocols, RefuseWhatTheyCannotExpress) {
  EXPECT_FALSE(kCannelloni.can_carry(parse_frame("123#1122334455667788_9")));
  EXPECT_FALSE(kWaveshare.can_carry(parse_frame("123##011")));
  EXPECT_FALSE(kSocketcand.can_carry(parse_frame("123#R")));
  EXPECT_FALSE(kSocketcand.can_carry(parse_frame("123##011")));
  EXPECT_FALSE(kSlcan.can_carry(parse_frame("123##211")));
  EXPECT_FALSE(kSlcan.can_carry(parse_frame("123##000112233445566778899")));
}

TEST(Protocols, NameWhatAWrongPeerSeemsToSpeak) {
  const std::map<std::string, std::string> openings = {
      {"CANNELLONIv1", "cannelloni"}, {"< open can0 >", "socketcand"},
      {"C\rS6\r\rO\r", "slcan"},      {from_hex("0200000123AABB000000000000"), "waveshare"},
      {"GET / HTTP/1.1\r\n", "HTTP"}, {"\x16\x03\x01\x02", "TLS"}};
  for (const Protocol* protocol : kStreamProtocols) {
    for (const auto& [opening, name] : openings) {
      SessionRig rig(*protocol, true);
      if (name == protocol->name) continue;
      EXPECT_THAT(delivered_by(rig, opening), IsEmpty());
      EXPECT_THAT(rig.failure, HasSubstr("seems to speak " + name)) << protocol->name;
    }
  }
}

TEST(Slcan, TakesTheFormsThatAdaptersSendAndSkipsBadLines) {
  SessionRig rig(kSlcan, false);
  EXPECT_THAT(
      delivered_by(rig,
                   "\r\az\rt1232AABB\rt12\rt8000\rT000001231CC1234\rr123\rx18DAF1200\rb1239000102030405060708090A0B\n"),
      ElementsAre("123#AABB", "00000123#CC", "123#R", "18DAF120#", "123##1000102030405060708090A0B"));
  EXPECT_EQ(rig.skipped, 2);
  EXPECT_THAT(delivered_by(rig, std::string(999, 't')), IsEmpty());
  EXPECT_THAT(delivered_by(rig, "t1230\rt4560\r"), ElementsAre("456#"));
}

TEST(Slcan, AnAdapterThatListensOnlyTakesNoFrame) {
  SessionRig rig(kSlcan, true);
  EXPECT_THAT(delivered_by(rig, "C\rS6\r\rL\rt1230\rO\rt4560\rV\r"), ElementsAre("456#"));
  EXPECT_EQ(rig.written, "\r\r\r\a\rV0100\r");
}

TEST(Socketcand, TakesWhatEachClientSends) {
  SessionRig rig(kSocketcand, true);
  EXPECT_THAT(delivered_by(rig,
                           "< open can0 >< rawmode >\n< send 123 0  >< send ffffffff98daf120 1 ffffffffffffff81 >< "
                           "send -67250ee0 1 -7f >"
                           "< send 80000123 1 1 >< send 00000123 2 1 a >< send 7FF C 0 1 2 3 4 5 6 7 8 9 a b >"),
              ElementsAre("123#", "18DAF120#81", "18DAF120#81", "00000123#01", "00000123#010A",
                          "7FF##0000102030405060708090A0B"));
  EXPECT_THAT(delivered_by(rig, "< send 123 4 >< send 123 1 100 >< send 123 < send 456 0 >"), ElementsAre("456#"));
  EXPECT_EQ(rig.skipped, 3);
}

TEST(Socketcand, KeepsFramesApartFromItsLastOk) {
  SessionRig rig(kSocketcand, true);
  rig.feed("< open can0 >< rawmode >");
  EXPECT_EQ(rig.written, "< hi >< ok >< ok >");
  EXPECT_TRUE(rig.held);
  rig.clock.run_until(TimePoint(100ms));
  EXPECT_FALSE(rig.held);
}

TEST(Socketcand, RunsCyclicJobs) {
  SessionRig rig(kSocketcand, true);
  rig.feed("< open can0 >< add 0 10000 123 1 11 >");
  rig.clock.run_until(TimePoint(15ms));
  rig.feed("< update 123 1 22 >");
  rig.clock.run_until(TimePoint(25ms));
  rig.feed("< delete 123 >");
  rig.clock.run_until(TimePoint(1s));
  EXPECT_THAT(delivered_by(rig, ""), ElementsAre("123#11", "123#11", "123#22"));
}

TEST(Socketcand, ReportsOnlyWhatIsSubscribed) {
  SessionRig rig(kSocketcand, true);
  const auto wants = [&](const char* frame) { return rig.session->wants(parse_frame(frame)); };
  rig.feed("< open can0 >< subscribe 0 100000 123 >< filter 0 0 456 2 00 FF >");
  EXPECT_THAT((std::array{wants("123#01"), wants("123#02"), wants("123#03"), wants("124#")}),
              ElementsAre(true, false, false, false));
  EXPECT_THAT((std::array{wants("456#0101"), wants("456#0201"), wants("456#0202")}), ElementsAre(true, false, true));
  rig.clock.run_until(TimePoint(1s));
  EXPECT_THAT(rig.queued, ElementsAre(parse_frame("123#03")));
  EXPECT_EQ(rig.written, "< hi >< ok >");
  rig.feed("< unsubscribe 123 >");
  EXPECT_FALSE(wants("123#04"));
}

}  // namespace
}  // namespace canroute
