#include "recordings/fields.h"

#include <fmt/core.h>
#include <linux/can/error.h>

#include "text/text.h"

namespace canroute {
namespace {

constexpr std::chrono::seconds kLatestTime(8'000'000'000);  // Leaves room in 64 bits of nanoseconds.

}  // namespace

std::optional<Duration> parse_seconds(std::string_view text) {
  const std::size_t point = std::min(text.find('.'), text.find(','));
  const std::string_view whole = text.substr(0, point);
  const std::string_view digits = point == std::string_view::npos ? "0" : text.substr(point + 1);
  const auto seconds = to_integer<std::uint64_t>(whole);
  if (!seconds || !all_digits(digits) || *seconds > std::uint64_t{kLatestTime.count()}) return std::nullopt;
  std::int64_t fraction = 0;
  for (std::size_t i = 0; i < 9; ++i) fraction = fraction * 10 + (i < digits.size() ? digits[i] - '0' : 0);
  return std::chrono::seconds(*seconds) + Duration(fraction);
}

Duration time_after(Duration start, Duration offset) {
  return time_after(start, static_cast<std::uint64_t>(offset.count()), 1ns);
}

Duration time_after(Duration start, std::uint64_t count, Duration unit) {
  if (start > kLatestTime || count > static_cast<std::uint64_t>((kLatestTime - start) / unit))
    throw BadInput("the time stamp is centuries ahead");
  return start + static_cast<std::int64_t>(count) * unit;
}

bool CivilTime::read_time_of_day(std::string_view text) {
  const auto parts = split(text, ':');
  if (parts.size() != 3) return false;
  hour = to_integer<unsigned>(parts[0]).value_or(99);
  minute = to_integer<unsigned>(parts[1]).value_or(99);
  seconds = parse_seconds(parts[2]).value_or(99s);
  return true;
}

std::optional<Duration> CivilTime::since_1970() const {
  if (year < 1970 || year > 2200 || month > 12 || day > 31 || hour > 23 || minute > 59 || seconds > 61s)
    return std::nullopt;
  const std::chrono::year_month_day date{std::chrono::year(static_cast<int>(year)), std::chrono::month(month),
                                         std::chrono::day(day)};
  if (!date.ok()) return std::nullopt;
  return std::chrono::sys_days(date).time_since_epoch() + std::chrono::hours(hour) + std::chrono::minutes(minute) +
         seconds;
}

std::string channel_name(unsigned channel) { return channel == 0 ? "" : "can" + std::to_string(channel - 1); }

void set_checked_id(Frame& frame, std::uint32_t id, bool extended) {
  if (id > max_id(extended)) throw BadInput(fmt::format("the id 0x{:X} does not fit {} bits", id, extended ? 29 : 11));
  frame.id = id;
  frame.extended = extended;
}

void set_classic_dlc(Frame& frame, unsigned dlc) {
  if (dlc > 15) throw BadInput(fmt::format("{} is not the DLC of a classic frame", dlc));
  frame.len = static_cast<std::uint8_t>(std::min<std::size_t>(dlc, kMaxClassicLength));
  frame.long_dlc = static_cast<std::uint8_t>(dlc > kMaxClassicLength ? dlc : 0);
}

void take_payload(std::string_view& text, int base, Frame& frame) {
  for (std::size_t i = 0; i < frame.payload_size(); ++i) {
    const std::string_view word = take_word(text);
    const auto byte = to_integer<std::uint8_t>(word, base);
    // One hex digit at the very end is half of a byte, in a line that was cut off.
    if (!byte || (base == 16 && word.size() == 1 && text.empty())) {
      throw BadInput(fmt::format("the line declares {} bytes, but byte {} is missing or not {}", frame.len, i,
                                 base == 16 ? "hex" : "decimal"));
    }
    frame.data[i] = *byte;
  }
}

Frame bus_error_frame() { return {.id = CAN_ERR_BUSERROR, .len = CAN_ERR_DLC, .error = true}; }

}  // namespace canroute
