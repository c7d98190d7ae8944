// Reads Vector's ASC format, as CANoe, CANalyzer, log2asc and python-can write it, a line at a time.
#pragma once

#include "recordings/logged_frame.h"

namespace canroute {

class AscParser {
 public:
  // Whether this line can occur only in an ASC file.
  static bool recognises(std::string_view line);

  explicit AscParser(LogRemarks& remarks) : remarks_(&remarks) {}
  // Empty for a line that holds no frame. Throws BadInput for a damaged line.
  std::optional<LoggedFrame> parse(std::string_view line);

 private:
  void parse_header(std::string_view line);
  Duration stamp_of(Duration written);

  LogRemarks* remarks_;
  int base_ = 0;  // The number base of ids and data. 0 until the header gives it.
  bool is_relative_ = false;
  std::optional<Duration> start_;
  std::optional<Duration> block_start_;  // A trigger block's date, kept until its first event.
  Duration offset_{};
};

}  // namespace canroute
