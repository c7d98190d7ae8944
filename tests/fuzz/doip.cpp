// DoIP: the input as one datagram, and as the streams of four testers. A byte in front of each piece picks its tester,
// its length and the time that passes.
#include "tests/fuzz/target.h"
#include "tests/unit/doip_rig.h"

namespace canroute {
namespace {

void require_whole_messages(Bytes written) {
  while (!written.empty()) {
    require(written.size() >= doip::kHeaderSize && (written[0] ^ written[1]) == 0xFF);
    const std::size_t size = doip::kHeaderSize + load_big_endian<std::uint32_t>(written.subspan(4));
    require(size <= written.size());
    written = written.subspan(size);
  }
}

}  // namespace

void fuzz(std::string_view input) {
  DoipRig rig;
  const Bytes datagram = bytes_of(input.substr(std::min<std::size_t>(input.size(), 1), 64));
  if (const auto reply = doip::answer_datagram(datagram, datagram.size(), {}, rig.entity.status()).reply)
    require_whole_messages(reply->bytes());

  const std::array testers = {&rig.connect(), &rig.connect(), &rig.connect(), &rig.connect()};
  while (!input.empty()) {
    const auto choice = static_cast<std::uint8_t>(input.front());
    const std::string_view piece = input.substr(1, choice & 31U);
    input.remove_prefix(1 + piece.size());
    SessionRig& tester = *testers[choice >> 5U & 3U];
    tester.feed(piece);
    rig.run_for(choice >= 128 ? 300ms : 0ms);
    require(rig.entity.active.size() <= rig.entity.settings.max_testers);
    for (const auto& [ecu, request] : std::exchange(tester.requests, {})) {
      require(tester.open && !request.empty() && request.size() <= rig.entity.settings.max_size);
      tester.session->send_message({static_cast<std::uint16_t>(ecu), bytes_of(request)});
    }
  }
  for (const SessionRig* tester : testers) require_whole_messages(bytes_of(tester->written));
}

}  // namespace canroute
