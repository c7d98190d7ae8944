#include "transports/protocols/slcan.h"

#include <fmt/core.h>

#include <cmath>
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

bool is_other_protocol(Bytes input) {
  const std::string_view guess = recognise_protocol(input);
  return !guess.empty() && guess != kSlcan.name;
}

// Computes the argument of the "s" command: the registers BTR0 and BTR1 of an SJA1000 with a 16 MHz crystal. Among the
// timings closest to the rate, this picks the timing whose sample point is closest to 87.5 %.
std::optional<std::uint16_t> sja1000_timing(std::uint32_t rate) {
  constexpr double kClock = 8e6;
  constexpr double kLargestRateError = 0.005;
  std::optional<std::uint16_t> best;
  std::pair<double, double> least_errors{kLargestRateError, 0};
  for (unsigned quanta = 25; quanta >= 8; --quanta) {
    const auto prescaler = static_cast<unsigned>(std::lround(kClock / rate / quanta));
    if (prescaler < 1 || prescaler > 64) continue;
    const unsigned after_sample = std::max({(quanta + 4) / 8, quanta - std::min(quanta, 17U), 1U});
    const std::pair errors{std::abs(kClock / (prescaler * quanta) / rate - 1),
                           std::abs(0.125 - static_cast<double>(after_sample) / quanta)};
    if (errors >= least_errors) continue;
    least_errors = errors;
    best = (prescaler - 1) << 8U | (after_sample - 1) << 4U | (quanta - after_sample - 2);
  }
  return best;
}

// The server side, where we act as the adapter. The channel starts open, because some clients never send "O".
class SlcanAdapter final : public SlcanSession {
 public:
  using SlcanSession::SlcanSession;

  void start() override { host().established(); }
  bool wants(const Frame& frame) override { return open_ && !frame.error; }

 private:
  void take_frame(const Frame* frame) override {
    if (frame != nullptr && may_send_) return host().deliver(*frame);
    host().malformed();
    host().write("\a");
  }

  // Commands for bit timing and filters are acknowledged but ignored, because the gateway's configuration decides
  // those.
  void take_line(std::string_view line) override {
    if (line == "O" || line == "L" || line == "C") {
      may_send_ = line == "O";
      open_ = line != "C";
    } else if (line[0] == 'Z') {
      set_timestamps(line == "Z1");
    } else if (line == "V" || line == "v" || line == "N" || line == "F") {
      host().write(line);
      host().write(line == "F" ? "00" : "0100");
    } else if (std::string_view("SsYMmAUXWQ").find(line[0]) == std::string_view::npos || !all_hex(line.substr(1))) {
      host().malformed();
      return host().write("\a");
    }
    host().write("\r");
  }

  bool open_ = true;
  bool may_send_ = true;
};

}  // namespace

std::size_t SlcanSession::decode(Bytes input) {
  if (!saw_valid_input_ && is_other_protocol(input)) {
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
  const std::string_view line = text.substr(0, end);
  if (!std::exchange(skipping_, false) && !line.empty()) {
    saw_valid_input_ = true;
    Frame frame;
    if (kFrameLetters.find(line[0]) == std::string_view::npos) {
      take_line(line);
    } else {
      take_frame(parse_slcan_frame(line, frame) ? &frame : nullptr);
    }
  }
  if (text[end] == '\a' || (line.empty() && text[end] == '\r')) take_reply(text[end] == '\r');
  return end + 1;
}

std::size_t SlcanSession::encode(const Frame& frame, TimePoint received, RecordBuffer out) {
  const std::size_t kind = frame.fd ? (frame.brs() ? 3 : 2) : (frame.remote ? 1 : 0);
  RecordWriter writer(out);
  writer.text(kFrameLetters.substr(2 * kind + (frame.extended ? 1 : 0), 1)).id(frame).hex(fd_dlc(frame.len), 1);
  writer.bytes(frame.payload());
  if (sends_timestamps_) writer.hex(static_cast<std::uint32_t>(received.time_since_epoch() / 1ms % 60000), 4);
  return writer.text("\r").size();
}

std::string slcan_rate_commands(BitRates rates, std::string_view bit_timing) {
  constexpr std::array<std::uint32_t, 9> kRates = {10'000,  20'000,  50'000,  100'000,  125'000,
                                                   250'000, 500'000, 800'000, 1'000'000};
  if (!rates.known()) return "";
  if (rates.data != 0 && rates.data != 2'000'000 && rates.data != 5'000'000)
    throw BadInput("SLCAN can set a data rate of 2M or 5M");
  const std::string data_rate = rates.data != 0 ? fmt::format("Y{}\r", rates.data / 1'000'000) : "";
  if (!bit_timing.empty()) return fmt::format("s{}\r{}", bit_timing, data_rate);
  if (const auto* const found = std::ranges::find(kRates, rates.nominal); found != kRates.end())
    return fmt::format("S{}\r{}", found - kRates.begin(), data_rate);
  if (const auto registers = sja1000_timing(rates.nominal)) return fmt::format("s{:04X}\r{}", *registers, data_rate);
  throw BadInput(
      fmt::format("SLCAN can set 10k, 20k, 50k, 100k, 125k, 250k, 500k, 800k, 1M, and rates such as 33.3k that divide "
                  "8 MHz; no bit "
                  "timing comes within 0.5 % of {} bit/s",
                  rates.nominal));
}

constexpr Protocol kSlcan = {
    .name = "slcan",
    .default_port = 0,
    .can_carry =
        [](const Frame& frame) { return frame.long_dlc == 0 && !frame.esi() && frame.len == padded_length(frame.len); },
    .make_session = [](SessionHost& host, bool is_server) -> std::unique_ptr<Session> {
      return is_server ? std::make_unique<SlcanAdapter>(host) : make_slcan_host(host);
    },
    .check_client_options =
        [](const SessionOptions& options) { slcan_rate_commands(options.far_bus.rates, options.bit_timing); },
};

}  // namespace canroute
