// SLCAN (Lawicel) with the CANable FD extension, in which each frame is one line of ASCII. This header has the parts
// that the adapter's side and the host's side of the protocol share.
#pragma once

#include <string>

#include "transports/protocols/protocol.h"

namespace canroute {

// The commands that set the bit rates, such as "S6\rY2\r". Empty if no rate is given. `bit_timing` holds the user's own
// digits for the "s" command, if any. Throws BadInput for a rate that the protocol cannot set.
std::string slcan_rate_commands(BitRates rates, std::string_view bit_timing);

// Splits the input into lines, and decodes and encodes the lines that are frames.
class SlcanSession : public Session {
 public:
  explicit SlcanSession(SessionHost& host) : host_(host) {}

  std::size_t decode(Bytes input) final;
  std::size_t encode(const Frame& frame, TimePoint received, RecordBuffer out) override;

 protected:
  [[nodiscard]] SessionHost& host() const { return host_; }
  void set_timestamps(bool stamps) { sends_timestamps_ = stamps; }

  // `frame` is null for a line that starts like a frame but is invalid.
  virtual void take_frame(const Frame* frame) = 0;
  virtual void take_line(std::string_view line) = 0;
  // Called for a lone CR or a BEL, by which an adapter accepts or refuses an earlier command.
  virtual void take_reply(bool /*accepted*/) {}

 private:
  SessionHost& host_;
  bool saw_valid_input_ = false;
  bool skipping_ = false;
  bool sends_timestamps_ = false;
};

// We are the host, and the other end is an adapter.
std::unique_ptr<Session> make_slcan_host(SessionHost& host);

}  // namespace canroute
