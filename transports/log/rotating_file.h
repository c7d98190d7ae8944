// Appends whole lines to a file, and rotates the file at a size limit: FILE is the newest, then FILE.1, FILE.2 and so
// on. Every call may block.
#pragma once

#include <filesystem>
#include <string_view>

#include "transports/io/descriptor.h"

namespace canroute {

class RotatingFile {
 public:
  // Throws std::runtime_error if the file cannot be opened.
  RotatingFile(std::filesystem::path path, std::uint64_t max_size, std::size_t keep);

  // Returns how many lines were written. If that is not all, problem() says why, and a partly written line is removed.
  std::size_t append(std::string_view lines);
  [[nodiscard]] const std::string& problem() const { return problem_; }

 private:
  bool open_current();
  void rotate();

  std::filesystem::path path_;
  std::uint64_t max_size_;
  std::size_t keep_;
  Descriptor file_;
  bool is_regular_ = true;
  std::uint64_t size_ = 0;
  std::string problem_;
};

}  // namespace canroute
