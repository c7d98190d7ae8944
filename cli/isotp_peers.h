// Simulates the testers and ECUs of the "isotp" entries for `canroute explain`. It splits a whole message into frames,
// and answers each first frame of the gateway with flow control, so that the output shows the rest of the message.
#pragma once

#include <deque>

#include "gateway/offline_gateway.h"

namespace canroute {

class IsoTpPeers {
 public:
  explicit IsoTpPeers(const Plan& plan);

  // If `text` has an ISO-TP id of this port and more than 8 bytes of data, returns its ISO-TP frames. With extended or
  // mixed addressing, the data starts with the address byte.
  [[nodiscard]] std::optional<std::vector<Frame>> frames_of(std::string_view port, std::string_view text) const;
  void note_sent(std::string_view port, const Frame& frame);
  // Runs the gateway and injects the flow control frames until all transfers have finished.
  void finish_transfers(OfflineGateway& offline);

 private:
  struct Peer {
    std::string port;
    isotp::Address sends;
    isotp::Address hears;
    isotp::Settings settings;
  };

  std::vector<Peer> peers_;
  std::deque<std::pair<std::string, Frame>> replies_;
};

}  // namespace canroute
