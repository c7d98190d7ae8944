// SLCAN (Lawicel) with the CANable FD extension: one ASCII line a frame. A server plays the adapter, a client its host.
#include "transports/protocols/slcan.h"

#include <fmt/core.h>

#include <utility>

#include "transports/protocols/record_writer.h"

namespace canroute {
namespace {

constexpr std::size_t kLongestSlcanLine = 160;
constexpr std::string_view kFrameLetters = "tTrRdDbBx";

bool parse_slcan_frame(std::string_view line, Frame& frame) {
  const char letter = line[0];
  frame.extended = letter == 'x' || letter < 'a';
  frame.remote = letter == 'r' || letter == 'R';
  frame.set_fd_flag(kBrs, letter == 'b' || letter == 'B');
  frame.fd = frame.brs() || letter == 'd' || letter == 'D';
  const std::size_t id_digits = frame.extended ? 8 : 3;
  const auto id = to_integer<std::uint32_t>(line.substr(1, id_digits), 16);
  if (!id || line.size() <= id_digits) return false;
  frame.id = *id;
  line.remove_prefix(1 + id_digits);
  if (line.empty()) return frame.remote && flaw_of(frame) == nullptr;  // Some tools leave out a remote frame's length.
  const int dlc = hex_value(line[0]);
  if (dlc < 0) return false;
  frame.len = kFdLengthOfDlc[static_cast<std::size_t>(dlc)];
  const std::string_view data = line.substr(1, 2 * frame.payload_size());
  const std::string_view stamp = line.substr(1 + data.size());
  return read_hex(data, frame.data) == frame.payload_size() &&
         (stamp.empty() || (stamp.size() == 4 && all_hex(stamp))) && flaw_of(frame) == nullptr;
}

class SlcanSession final : public Session {
 public:
  SlcanSession(SessionHost& host, bool is_adapter) : host_(host), is_adapter_(is_adapter) {}

  // As an adapter it is open from the start, for clients that never send O.
  void start() override {
    if (!is_adapter_) host_.write("\rC\r" + slcan_rate_commands(host_.options().far_bus.rates) + "O\r");
    host_.established();
  }

  std::size_t decode(Bytes input) override {
    if (!heard_ && is_foreign(input)) {
      host_.fail(wrong_protocol(input, kSlcan));
      return 0;
    }
    const std::string_view text = text_of(input);
    const std::size_t end = text.find_first_of("\r\n\a");
    if (end == std::string_view::npos) {
      if (text.size() <= kLongestSlcanLine) return 0;
      if (!std::exchange(skipping_, true)) host_.malformed();
      return text.size();
    }
    if (!std::exchange(skipping_, false) && end > 0) handle(text.substr(0, end));
    return end + 1;
  }

  bool wants(const Frame& frame) override { return open_ && !frame.error; }

  std::size_t encode(const Frame& frame, TimePoint received, RecordBuffer out) override {
    const std::size_t kind = frame.fd ? (frame.brs() ? 3 : 2) : (frame.remote ? 1 : 0);
    RecordWriter writer(out);
    writer.text(kFrameLetters.substr(2 * kind + (frame.extended ? 1 : 0), 1)).id(frame).hex(fd_dlc(frame.len), 1);
    writer.bytes(frame.payload());
    if (stamps_) writer.hex(static_cast<std::uint32_t>(received.time_since_epoch() / 1ms % 60000), 4);
    return writer.text("\r").size();
  }

 private:
  static bool is_foreign(Bytes input) {
    const std::string_view guess = recognise_protocol(input);
    return !guess.empty() && guess != kSlcan.name;
  }

  void handle(std::string_view line) {
    heard_ = true;
    if (kFrameLetters.find(line[0]) == std::string_view::npos) return is_adapter_ ? obey(line) : take_reply(line);
    Frame frame;
    if (parse_slcan_frame(line, frame) && may_send_) return host_.deliver(frame);
    host_.malformed();
    if (is_adapter_) host_.write("\a");
  }

  void take_reply(std::string_view line) {
    if (std::string_view("zZVvNF").find(line[0]) == std::string_view::npos) host_.malformed();
  }

  // Bit timing and filters belong to the gateway's own configuration, so those commands only get their acknowledgement.
  void obey(std::string_view line) {
    if (line == "O" || line == "L" || line == "C") {
      may_send_ = line == "O";
      open_ = line != "C";
    } else if (line[0] == 'Z') {
      stamps_ = line == "Z1";
    } else if (line == "V" || line == "v" || line == "N" || line == "F") {
      host_.write(line);
      host_.write(line == "F" ? "00" : "0100");
    } else if (std::string_view("SsYMmAUXWQ").find(line[0]) == std::string_view::npos || !all_hex(line.substr(1))) {
      host_.malformed();
      return host_.write("\a");
    }
    host_.write("\r");
  }

  SessionHost& host_;
  bool is_adapter_;
  bool heard_ = false;
  bool skipping_ = false;
  bool open_ = true;
  bool may_send_ = true;
  bool stamps_ = false;
};

}  // namespace

std::string slcan_rate_commands(BitRates rates) {
  constexpr std::array<std::uint32_t, 9> kRates = {10'000,  20'000,  50'000,  100'000,  125'000,
                                                   250'000, 500'000, 800'000, 1'000'000};
  if (!rates.known()) return "";
  const auto* const found = std::ranges::find(kRates, rates.nominal);
  if (found == kRates.end()) throw BadInput("SLCAN can set 10k, 20k, 50k, 100k, 125k, 250k, 500k, 800k or 1M");
  if (rates.data != 0 && rates.data != 2'000'000 && rates.data != 5'000'000)
    throw BadInput("SLCAN can set a data rate of 2M or 5M");
  return fmt::format("S{}\r", found - kRates.begin()) +
         (rates.data != 0 ? fmt::format("Y{}\r", rates.data / 1'000'000) : "");
}

const Protocol kSlcan = {
    "slcan",
    0,
    [](const Frame& frame) { return frame.long_dlc == 0 && !frame.esi() && frame.len == padded_length(frame.len); },
    [](SessionHost& host, bool is_server) -> std::unique_ptr<Session> {
      return std::make_unique<SlcanSession>(host, is_server);
    },
};

}  // namespace canroute
