// The fields that several formats of recording write alike: times, channels, ids and lengths.
#pragma once

#include <optional>
#include <string>

#include "can/frame.h"
#include "time/clock.h"

namespace canroute {

// "12.5" or "12,5", exact to the nanosecond.
std::optional<Duration> parse_seconds(std::string_view text);
// `start` plus `offset`, neither negative. Throws BadInput past the year 2200 or so, which leaves room in a Duration.
Duration time_after(Duration start, Duration offset);
Duration time_after(Duration start, std::uint64_t count, Duration unit);

struct CivilTime {
  unsigned year = 0;
  unsigned month = 0;
  unsigned day = 0;
  unsigned hour = 0;
  unsigned minute = 0;
  Duration seconds{};

  // Reads "16:17:04.59" into the last three.
  bool read_time_of_day(std::string_view text);
  // No recording names its time zone, so this takes it to be UTC. Nothing if there is no such date.
  [[nodiscard]] std::optional<Duration> since_1970() const;
};

// Vector and PEAK count channels from 1. Channel 1 is can0, as in asc2log and python-can.
std::string channel_name(unsigned channel);

// These two throw BadInput for what no bus could carry.
void set_checked_id(Frame& frame, std::uint32_t id, bool extended);
void set_classic_dlc(Frame& frame, unsigned dlc);
// Removes the frame's payload from `text`, where each byte is a word. Throws BadInput.
void take_payload(std::string_view& text, int base, Frame& frame);

// An error frame of which no more is known.
Frame bus_error_frame();

}  // namespace canroute
