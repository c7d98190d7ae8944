#include "transports/log/rotating_file.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>

#include <algorithm>

namespace canroute {

RotatingFile::RotatingFile(std::filesystem::path path, std::uint64_t max_size, std::size_t keep)
    : path_(std::move(path)), max_size_(max_size), keep_(keep) {
  if (!open_current()) throw std::runtime_error(problem_);
}

// Opens the file if necessary. Also notices when someone has moved, deleted or truncated it.
bool RotatingFile::open_current() {
  struct stat named {};
  struct stat held {};
  if (!file_ || stat(path_.c_str(), &named) != 0 || fstat(file_.get(), &held) != 0 || named.st_ino != held.st_ino) {
    // Without O_NONBLOCK, opening a named pipe that has no reader would block for ever.
    file_ = Descriptor(open(path_.c_str(), O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC | O_NONBLOCK, 0644));
    if (!file_ || fstat(file_.get(), &held) != 0) {
      problem_ = fmt::format("cannot open {}: {}", path_.string(), error_text());
      return false;
    }
  }
  is_regular_ = S_ISREG(held.st_mode);
  size_ = is_regular_ ? static_cast<std::uint64_t>(held.st_size) : 0;
  return true;
}

void RotatingFile::rotate() {
  const auto numbered = [this](std::size_t number) {
    return number == 0 ? path_.string() : fmt::format("{}.{}", path_.string(), number);
  };
  std::error_code missing;
  std::filesystem::remove(numbered(keep_), missing);
  for (std::size_t number = keep_; number > 0; --number)
    std::filesystem::rename(numbered(number - 1), numbered(number), missing);
}

std::size_t RotatingFile::append(std::string_view lines) {
  std::size_t count = 0;
  for (bool rotated = false; !lines.empty() && open_current();) {
    const auto room =
        static_cast<std::size_t>(std::min<std::uint64_t>(max_size_ - std::min(size_, max_size_), lines.size()));
    const std::string_view fitting = is_regular_ ? lines.substr(0, lines.substr(0, room).rfind('\n') + 1) : lines;
    if (fitting.empty()) {
      problem_ = fmt::format("cannot rotate {}; its folder must be writable", path_.string());
      if (std::exchange(rotated, true)) break;
      rotate();
      continue;
    }
    rotated = false;
    const ssize_t written = write(file_.get(), fitting.data(), fitting.size());
    problem_ = fmt::format("cannot write {}: {}", path_.string(), error_text(written < 0 ? errno : ENOSPC));
    const std::size_t whole =
        fitting.substr(0, static_cast<std::size_t>(std::max<ssize_t>(written, 0))).rfind('\n') + 1;
    count += static_cast<std::size_t>(std::ranges::count(fitting.substr(0, whole), '\n'));
    lines.remove_prefix(whole);
    if (whole == fitting.size()) continue;
    if (is_regular_ && ftruncate(file_.get(), static_cast<off_t>(size_ + whole)) != 0)
      problem_ += "; the file now ends with an incomplete line";
    break;
  }
  if (lines.empty()) problem_.clear();
  return count;
}

}  // namespace canroute
