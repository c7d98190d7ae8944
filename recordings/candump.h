// Reads what candump writes: its log format and its screen formats, a line at a time. Memory does not grow.
#pragma once

#include "recordings/logged_frame.h"

namespace canroute {

class CandumpParser {
 public:
  explicit CandumpParser(LogRemarks* remarks = nullptr) : remarks_(remarks) {}

  // Empty for a line that holds no frame: a blank line, comment, banner, shell command or the details of an error
  // frame. Throws BadInput for a damaged line.
  std::optional<LoggedFrame> parse(std::string_view line);

 private:
  bool take_remark(std::string_view line);

  LogRemarks* remarks_;
  std::string banner_interface_;
  bool after_error_frame_ = false;
};

}  // namespace canroute
