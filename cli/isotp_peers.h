// Plays the testers and ECUs around the "isotp" entries for `canroute explain`: splits a whole message into frames, and
// answers the gateway's first frames with flow control, so that the rest of each message shows.
#pragma once

#include <deque>

#include "gateway/desk.h"

namespace canroute {

class IsoTpPeers {
 public:
  explicit IsoTpPeers(const Plan& plan);

  // The frames of `text`, if it is an ISO-TP id on this port with more data than a classic frame holds. With extended
  // or mixed addressing, the data starts with the address byte.
  [[nodiscard]] std::optional<std::vector<Frame>> frames_of(std::string_view port, std::string_view text) const;
  void note_sent(std::string_view port, const Frame& frame);
  // Runs the desk until all its transfers are done.
  void converse(Desk& desk);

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
