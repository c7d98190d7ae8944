#include "recordings/lines.h"

#include <fmt/core.h>

#include <utility>

#include "recordings/logged_frame.h"

namespace canroute {

bool LogLines::read_more() {
  if (ended_) return false;
  text_.erase(0, std::exchange(position_, 0));
  const Bytes piece = bytes_.peek(1);
  ended_ = piece.empty();
  decoder_.decode(text_of(piece), ended_, text_);
  bytes_.skip(piece.size());
  return true;
}

// The partial line before the NULs is discarded too: '123#1122' may be all that is left of '123#11223344'.
void LogLines::skip_nuls(std::size_t first) {
  const bool cuts_line = !trim(std::string_view(text_).substr(position_, first - position_)).empty();
  std::uint64_t count = 0;
  position_ = first;
  do {
    const std::size_t end = std::min(text_.find_first_not_of('\0', position_), text_.size());
    count += end - std::exchange(position_, end);
    check_skipped_size(count);
  } while (position_ == text_.size() && read_more());
  inside_line_ = true;
  nuls_in_line_ = number_;
  throw LogGap(fmt::format("skipped {}, as a power cut leaves them{}", counted(count, "NUL byte"),
                           cuts_line ? ", and the unfinished line in front of them" : ""));
}

void LogLines::skip_rest_of_line() {
  std::uint64_t count = 0;
  std::size_t end = 0;
  while ((end = text_.find('\n', position_)) == std::string::npos) {
    count += text_.size() - position_;
    position_ = text_.size();
    check_skipped_size(count);
    if (!read_more()) return;
  }
  position_ = end + 1;
}

std::optional<std::string_view> LogLines::next() {
  // The decoder would mistake leading NULs for UTF-32.
  if (bytes_.offset() == 0 && text_of(bytes_.peek(4)).starts_with(std::string_view("\0\0\0\0", 4))) {
    nuls_in_line_ = number_ = 1;
    inside_line_ = true;
    throw LogGap(fmt::format("skipped {}, as a power cut leaves them", counted(bytes_.skip_nuls(1), "NUL byte")));
  }
  if (std::exchange(inside_long_line_, false)) skip_rest_of_line();
  const auto find_end = [this] { return std::string_view(text_).substr(position_, kMaxLogLineSize + 1).find('\n'); };
  std::size_t size = find_end();
  while (size == std::string::npos && text_.size() - position_ <= kMaxLogLineSize && read_more()) size = find_end();
  // The last line of an input that broke off may be unfinished.
  if (position_ == text_.size() || (size == std::string::npos && ended_ && !bytes_.failure().empty()))
    return std::nullopt;
  if (!std::exchange(inside_line_, false)) ++number_;
  const std::string_view line = std::string_view(text_).substr(position_, std::min(size, kMaxLogLineSize + 1));
  if (const std::size_t nul = line.find('\0'); nul != std::string_view::npos) skip_nuls(position_ + nul);
  inside_long_line_ = line.size() > kMaxLogLineSize;
  if (inside_long_line_) throw LongLine(fmt::format("the line is longer than {} bytes", kMaxLogLineSize));
  position_ = std::min(position_ + line.size() + 1, text_.size());
  return line;
}

}  // namespace canroute
