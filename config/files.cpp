#include "config/files.h"

#include <fcntl.h>
#include <fmt/core.h>

#include "text/text.h"

namespace canroute {
namespace {

constexpr std::size_t kMostDamagedBeforeFirstFrame = 100;

std::string shown_name(const std::filesystem::path& path) { return path == "-" ? "(stdin)" : printable(path.string()); }

Descriptor open_for_reading(const std::filesystem::path& path) {
  Descriptor file(path == "-" ? fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0) : open(path.c_str(), O_RDONLY | O_CLOEXEC));
  if (!file) throw BadInput(fmt::format("cannot read {}: {}", shown_name(path), error_text()));
  return file;
}

// Empty at the end of the file.
std::string read_chunk(const Descriptor& file, const std::string& name) {
  std::string chunk(65536, '\0');
  ssize_t size = 0;
  while ((size = read(file.get(), chunk.data(), chunk.size())) < 0) {
    if (errno != EINTR) throw BadInput(fmt::format("cannot read {}: {}", name, error_text()));
  }
  chunk.resize(static_cast<std::size_t>(size));
  return chunk;
}

[[noreturn]] void refuse_size(const std::filesystem::path& path, std::size_t limit) {
  throw BadInput(fmt::format("{} is larger than the limit of {} MiB", shown_name(path), limit / kMebibyte));
}

}  // namespace

std::string read_text_file(const std::filesystem::path& path, std::size_t limit) {
  const Descriptor file = open_for_reading(path);
  std::string bytes;
  for (std::string chunk; !(chunk = read_chunk(file, shown_name(path))).empty();) {
    if (bytes.append(chunk).size() > limit) refuse_size(path, limit);
  }
  return decode_text(bytes);
}

std::vector<Message> read_dbc_file(const std::filesystem::path& path,
                                   const std::function<void(const std::string&)>& warn) {
  const std::string text = read_text_file(path, kMaxDatabaseSize);
  DbcFile file;
  try {
    file = parse_dbc(text);
  } catch (const BadInput& bad) {
    throw BadInput(fmt::format("{}: {}", shown_name(path), bad.what()));
  }
  for (const auto& skipped : file.skipped)
    warn(fmt::format("{}:{}: skipped: {}", shown_name(path), skipped.line, skipped.cause));
  return std::move(file.messages);
}

LogFile::LogFile(const std::filesystem::path& path, OnDamage on_damage, std::function<void()> before_waiting)
    : name_(shown_name(path)),
      file_(open_for_reading(path)),
      on_damage_(std::move(on_damage)),
      before_waiting_(std::move(before_waiting)) {}

std::string LogFile::place() const { return fmt::format("{}:{}", name_, line_); }

std::optional<std::string_view> LogFile::next_line() {
  std::size_t end = text_.find('\n', position_);
  while (end == std::string::npos && !ended_ && text_.size() - position_ <= kMaxLogLineSize) {
    text_.erase(0, std::exchange(position_, 0));
    if (before_waiting_) before_waiting_();
    const std::string chunk = read_chunk(file_, name_);
    ended_ = chunk.empty();
    decoder_.decode(chunk, ended_, text_);
    if (const auto advice = line_ == 0 ? foreign_log_advice(text_) : std::nullopt)
      throw BadInput(name_ + ": " + *advice);
    end = text_.find('\n');
  }
  if (position_ >= text_.size()) return std::nullopt;
  ++line_;
  const std::string_view line = std::string_view(text_).substr(position_, end - position_);
  if (line.size() > kMaxLogLineSize) {
    throw BadInput(
        fmt::format("{}: the line is longer than {} bytes, so this is not a candump log", place(), kMaxLogLineSize));
  }
  position_ = std::min(position_ + line.size() + 1, text_.size());
  return line;
}

std::optional<LoggedFrame> LogFile::next() {
  while (const auto line = next_line()) {
    std::string cause;
    try {
      auto logged = parser_.parse(*line);
      found_frame_ = found_frame_ || logged;
      if (logged) return logged;
      continue;
    } catch (const BadInput& bad) {
      cause = bad.what();
    }
    on_damage_(fmt::format("{}: {}", place(), cause));
    if (++damaged_ == kMostDamagedBeforeFirstFrame && !found_frame_) {
      throw BadInput(
          fmt::format("{}: none of its first {} lines is a frame, so this is not a candump log", name_, line_));
    }
  }
  return std::nullopt;
}

std::shared_ptr<const Recording> read_recording(const std::filesystem::path& path) {
  LogFile log(path, [](const std::string& damage) { throw BadInput(damage); });
  std::error_code not_regular;
  const auto size = std::filesystem::file_size(path, not_regular);
  if (not_regular) throw BadInput(shown_name(path) + " is not a regular file");
  if (size > kMaxPlayedLogSize) refuse_size(path, kMaxPlayedLogSize);
  auto recording = std::make_shared<Recording>();
  while (const auto logged = log.next()) {
    if (!logged->frame.error) recording->append(logged->time, logged->frame);
  }
  if (recording->size() == 0) throw BadInput(shown_name(path) + " holds no frames");
  return recording;
}

}  // namespace canroute
