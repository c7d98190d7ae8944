// SLCAN (Lawicel) with the CANable FD extension: one ASCII line a frame. This is what the adapter's side of the
// protocol and the host's side share.
#pragma once

#include <string>

#include "transports/protocols/protocol.h"

namespace canroute {

// Such as "S6\rY2\r"; empty if no rate is given. `bit_timing` holds the user's own digits for the s command, if any.
// Throws BadInput for a rate that the protocol cannot set.
std::string slcan_rate_commands(BitRates rates, std::string_view bit_timing);

// Splits the input into lines, and reads and writes those that are frames.
class SlcanSession : public Session {
 public:
  explicit SlcanSession(SessionHost& host) : host_(host) {}

  std::size_t decode(Bytes input) final;
  std::size_t encode(const Frame& frame, TimePoint received, RecordBuffer out) override;

 protected:
  [[nodiscard]] SessionHost& host() const { return host_; }
  void set_stamps(bool stamps) { stamps_ = stamps; }

  // `frame` is null for a line that starts like a frame but is none.
  virtual void take_frame(const Frame* frame) = 0;
  virtual void take_line(std::string_view line) = 0;
  // A lone CR or BEL, by which an adapter accepts or refuses the command before.
  virtual void take_reply(bool /*accepted*/) {}

 private:
  SessionHost& host_;
  bool heard_ = false;
  bool skipping_ = false;
  bool stamps_ = false;
};

// We are the host, and the other end is an adapter.
std::unique_ptr<Session> make_slcan_host(SessionHost& host);

}  // namespace canroute
