// Parsers for the fields that several recording formats share: times, channels, ids and lengths.
#pragma once

#include <optional>
#include <string>

#include "can/frame.h"
#include "time/clock.h"

namespace canroute {

// "12.5" or "12,5", exact to the nanosecond.
std::optional<Duration> parse_seconds(std::string_view text);
// `start` plus `offset`, neither of them negative. Throws BadInput beyond about the year 2200, well before a Duration
// overflows.
Duration time_after(Duration start, Duration offset);
Duration time_after(Duration start, std::uint64_t count, Duration unit);

struct CivilTime {
  unsigned year = 0;
  unsigned month = 0;
  unsigned day = 0;
  unsigned hour = 0;
  unsigned minute = 0;
  Duration seconds{};

  // Reads "16:17:04.59" into `hour`, `minute` and `seconds`.
  bool read_time_of_day(std::string_view text);
  // No recording names its time zone, so UTC is assumed. Empty if the date is invalid.
  [[nodiscard]] std::optional<Duration> since_1970() const;
};

// Vector and PEAK count channels from 1. Channel 1 is can0, as in asc2log and python-can.
std::string channel_name(unsigned channel);

// These two throw BadInput for an id or a DLC that is out of range.
void set_checked_id(Frame& frame, std::uint32_t id, bool extended);
void set_classic_dlc(Frame& frame, unsigned dlc);
// Reads the frame's payload from the start of `text`, one word per byte, and removes it from `text`. Throws BadInput.
void take_payload(std::string_view& text, int base, Frame& frame);

// An error frame without any details.
Frame bus_error_frame();

}  // namespace canroute
