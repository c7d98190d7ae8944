#include "config/files.h"

#include <fcntl.h>
#include <fmt/core.h>

#include "signals/other_databases.h"
#include "text/text.h"
#include "transports/io/descriptor.h"

namespace canroute {
namespace {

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

ByteSource file_source(const std::filesystem::path& path, std::function<void()> before_waiting) {
  return [file = std::make_shared<Descriptor>(open_for_reading(path)),
          before_waiting = std::move(before_waiting)](std::span<std::uint8_t> bytes) {
    if (before_waiting) before_waiting();
    ssize_t size = 0;
    while ((size = read(file->get(), bytes.data(), bytes.size())) < 0) {
      if (errno != EINTR) throw UnreadableLog("cannot read it: " + error_text());
    }
    return static_cast<std::size_t>(size);
  };
}

// The buses that a recording has, and which of them are played.
class BusChoice {
 public:
  explicit BusChoice(const std::vector<std::string>& wanted) : wanted_(wanted), found_(wanted.size()) {}

  bool takes(const std::string& interface) {
    constexpr std::size_t kMaxListed = 24;
    if (seen_.size() < kMaxListed && !interface.empty() && std::ranges::count(seen_, interface) == 0)
      seen_.push_back(interface);
    bool is_taken = wanted_.empty();
    for (std::size_t i = 0; i < wanted_.size(); ++i) {
      if (equals_ignoring_case(wanted_[i], interface)) is_taken = found_[i] = true;
    }
    return is_taken;
  }

  void check(const std::string& name, const std::function<void(const std::string&)>& warn) const {
    for (std::size_t i = 0; i < wanted_.size(); ++i) {
      if (found_[i]) continue;
      throw BadInput(fmt::format(
          "{} has no bus {}; {}", name, in_quotes(wanted_[i]),
          seen_.empty() ? "it has no bus names, so remove 'play_bus'" : "it has " + printable(join(seen_))));
    }
    if (!wanted_.empty() || seen_.size() < 2) return;
    warn(fmt::format("{} has the buses {}, and all are played on this one port; choose with 'play_bus'", name,
                     printable(join(seen_))));
  }

 private:
  const std::vector<std::string>& wanted_;
  std::vector<bool> found_;
  std::vector<std::string> seen_;
};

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
    if (const auto advice = other_database_advice(text)) throw BadInput(*advice);
    file = parse_dbc(text);
  } catch (const BadInput& bad) {
    throw BadInput(fmt::format("{}: {}", shown_name(path), bad.what()));
  }
  for (const auto& skipped : file.skipped)
    warn(fmt::format("{}:{}: skipped: {}", shown_name(path), skipped.line, skipped.cause));
  return std::move(file.messages);
}

LogFile::LogFile(const std::filesystem::path& path, OnDamage on_damage, std::function<void()> before_waiting)
    : LogReader(shown_name(path), file_source(path, std::move(before_waiting)), std::move(on_damage)) {}

std::shared_ptr<const Recording> read_recording(const std::filesystem::path& path,
                                                const std::vector<std::string>& buses,
                                                const std::function<void(const std::string&)>& warn) {
  constexpr std::size_t kMaxGapsShown = 10;
  const std::string name = shown_name(path);
  LogFile log(path, [](const std::string& damage) { throw BadInput(damage); });
  std::size_t gaps = 0;
  log.on_gap([&](const std::string& gap) {
    if (++gaps <= kMaxGapsShown) warn(gap);
  });
  std::error_code not_regular;
  const auto size = std::filesystem::file_size(path, not_regular);
  if (not_regular) throw BadInput(name + " is not a regular file");
  if (size > kMaxPlayedLogSize) refuse_size(path, kMaxPlayedLogSize);

  auto recording = std::make_shared<Recording>();
  BusChoice choice(buses);
  LogClock clock;  // Sees only the chosen buses, so that the timestamps of other buses cannot shift theirs.
  std::string first_step_back;
  std::size_t error_frames = 0;
  while (auto logged = log.next()) {
    if (log.unpacked_size() > kMaxPlayedLogSize)
      throw BadInput(fmt::format("{} unpacks to more than the limit of {} MiB", name, kMaxPlayedLogSize / kMebibyte));
    if (!choice.takes(logged->interface)) continue;
    clock.set_time(*logged);
    if (clock.counts().backwards > 0 && first_step_back.empty()) first_step_back = log.place();
    if (logged->frame.error) ++error_frames;
    if (!logged->frame.error) recording->append(logged->time, logged->frame);
  }
  choice.check(name, warn);
  if (recording->size() == 0) throw BadInput(name + " holds no frames");
  if (gaps > kMaxGapsShown) warn(fmt::format("{} has {} such gaps in all", name, gaps));
  for (const std::string& note : log.notes()) warn(note);
  if (error_frames > 0)
    warn(fmt::format("{}: left out {}, because only a CAN controller can generate error frames", name,
                     counted(error_frames, "error frame")));
  if (!first_step_back.empty()) {
    warn(fmt::format("{}: time runs backwards here, and on {} in all; those frames are played without a pause",
                     first_step_back, counted(clock.counts().backwards, log.unit())));
  }
  return recording;
}

}  // namespace canroute
