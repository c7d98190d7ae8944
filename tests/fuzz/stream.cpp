// Each protocol over a stream, as server and as client. The first byte picks which, and the second how the rest is cut.
#include <utility>

#include "tests/fuzz/target.h"
#include "tests/unit/session_rig.h"

void canroute::fuzz(std::string_view input) {
  if (input.size() < 2) return;
  const Protocol& protocol = *kStreamProtocols[bytes_of(input)[0] % kStreamProtocols.size()];
  SessionRig rig(protocol, (input[0] & 4) != 0);
  const std::size_t piece = bytes_of(input)[1] + 1U;
  for (input.remove_prefix(2); !input.empty() && rig.failure.empty();
       input.remove_prefix(std::min(piece, input.size()))) {
    rig.feed(input.substr(0, piece));
    require(rig.pending.size() < 2048);
    rig.clock.run_until(rig.clock.now() + 1ms);
    for (const Frame& frame : std::exchange(rig.delivered, {})) {
      require_sound(frame);
      if (rig.session->wants(frame) && protocol.can_carry(frame)) require(!rig.encode(frame).empty());
    }
  }
}
