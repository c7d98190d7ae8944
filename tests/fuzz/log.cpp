// Recordings of every format, in any encoding. How the input is cut into pieces must not change the frames.
#include "can/bus_health.h"
#include "can/wire_time.h"
#include "recordings/log_reader.h"
#include "tests/fuzz/target.h"

namespace canroute {
namespace {

std::vector<LoggedFrame> frames_of(std::string_view input, std::size_t piece_size) {
  constexpr std::size_t kEnough = 1000;  // A few packed bytes can hold a million records.
  const auto source = [&](std::span<std::uint8_t> bytes) {
    const std::string_view piece = input.substr(0, std::min(piece_size, bytes.size()));
    std::ranges::copy(bytes_of(piece), bytes.begin());
    input.remove_prefix(piece.size());
    return piece.size();
  };
  std::size_t damaged = 0;
  LogReader log("fuzz", source, [&](const std::string& damage) {
    if (++damaged == kEnough) throw BadInput(damage);
  });
  std::vector<LoggedFrame> frames;
  try {
    for (auto logged = log.next(); logged && frames.size() < kEnough; logged = log.next()) frames.push_back(*logged);
  } catch (const BadInput&) {
    return frames;
  }
  return frames;
}

}  // namespace
}  // namespace canroute

void canroute::fuzz(std::string_view input) {
  const std::vector<LoggedFrame> frames = frames_of(input, input.size());
  require(std::ranges::equal(frames, frames_of(input, 37), {}, &LoggedFrame::frame, &LoggedFrame::frame));
  require(std::ranges::is_sorted(frames, {}, &LoggedFrame::time));
  BusHealth health;
  for (const LoggedFrame& logged : frames) {
    require(logged.stamp.value_or(0s) >= 0s);
    if (logged.frame.error) {
      health.apply(logged.frame);
    } else {
      require_sound(logged.frame);
      require(wire_bits(logged.frame).total() <= worst_case_bits(logged.frame).total());
    }
  }
}
