// Reads PEAK's TRC format, versions 1.0 to 3.0, a line at a time.
#pragma once

#include "recordings/logged_frame.h"

namespace canroute {

class TrcParser {
 public:
  // Whether this line can occur only in a TRC file.
  static bool recognises(std::string_view line);

  explicit TrcParser(LogRemarks& remarks) : remarks_(&remarks) {}
  // Empty for a line that holds no frame. Throws BadInput for a damaged line.
  std::optional<LoggedFrame> parse(std::string_view line);

 private:
  void parse_keyword(std::string_view line);

  LogRemarks* remarks_;
  bool needs_columns_ = false;  // From version 2.0 on.
  std::string columns_;         // One letter for each column.
  Duration start_{};
};

}  // namespace canroute
