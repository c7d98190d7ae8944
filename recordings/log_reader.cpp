#include "recordings/log_reader.h"

#include <fmt/core.h>

#include "recordings/blf.h"
#include "recordings/pcap.h"
#include "recordings/pcapng.h"
#include "recordings/text_reader.h"

namespace canroute {
namespace {

constexpr std::size_t kMaxDamagedBeforeFirstFrame = 100;
// No more than the shortest line, so that a line from a pipe is read as soon as it has arrived.
constexpr std::size_t kSignatureSize = 4;

void refuse_other_formats(Bytes start) {
  constexpr std::array<std::pair<std::string_view, std::string_view>, 8> kAdvice = {{
      {"MDF ", "an MDF file; export its frames as BLF or ASC"},
      {"UnFi", "an unfinished MDF file; export its frames as BLF or ASC"},
      {"\x1F\x8B", "gzipped twice; pipe it through zcat"},
      {"PK\3\4", "a zip archive; pipe the recording through 'unzip -p'"},
      {"\xFD\x37zX", "packed with xz; pipe it through xzcat"},
      {"\x28\xB5\x2F\xFD", "packed with zstd; pipe it through zstdcat"},
      {"BZh", "packed with bzip2; pipe it through bzcat"},
      {"7z\xBC\xAF", "a 7-Zip archive; unpack it first"},
  }};
  for (const auto& [signature, advice] : kAdvice) {
    if (text_of(start).starts_with(signature)) throw UnreadableLog(fmt::format("this is {}", advice));
  }
}

}  // namespace

LogReader::LogReader(std::string name, ByteSource source, OnDamage on_damage)
    : name_(std::move(name)), on_damage_(std::move(on_damage)), file_(std::move(source)) {}

void LogReader::open() {
  ByteStream& bytes = is_gzip(file_.peek(kSignatureSize)) ? unzipped_.emplace(gunzip(file_, expansion_)) : file_;
  const Bytes start = bytes.peek(kSignatureSize);
  refuse_other_formats(start);
  if (is_blf(start)) {
    reader_ = blf_reader(bytes, expansion_, remarks_);
  } else if (is_pcap(start)) {
    reader_ = pcap_reader(bytes, remarks_);
  } else if (is_pcapng(start)) {
    reader_ = pcapng_reader(bytes, remarks_);
  } else {
    reader_ = text_reader(bytes, remarks_);
  }
}

std::string LogReader::place_of(std::size_t position) const {
  if (position == 0) return name_;
  return unit() == "line" ? fmt::format("{}:{}", name_, position) : fmt::format("{}: {} {}", name_, unit(), position);
}

std::optional<LoggedFrame> LogReader::read() {
  if (!reader_) open();
  while (true) {
    if (auto held = deltas_.take()) return held;
    if (ended_) return std::nullopt;
    auto logged = reader_->next();
    if (!logged) {
      ended_ = true;
      deltas_.finish();
      if (unzipped_ && !unzipped_->failure().empty()) throw LogGap(unzipped_->failure());
      continue;
    }
    found_frame_ = true;
    logged->position = reader_->position();
    if (!deltas_.wants(*logged)) return logged;
    deltas_.add(std::move(*logged));
  }
}

void LogReader::report(const BadInput& damage, bool is_gap) {
  const std::size_t position = reader_ ? reader_->position() : 0;
  (is_gap && on_gap_ ? on_gap_ : on_damage_)(fmt::format("{}: {}", place_of(position), damage.what()));
  if (++damaged_ == kMaxDamagedBeforeFirstFrame && !found_frame_) {
    throw BadInput(
        fmt::format("{}: none of its first {} is a frame, so this is not a candump log, nor ASC, TRC, BLF or pcap",
                    name_, counted(position, unit())));
  }
}

std::optional<LoggedFrame> LogReader::next() {
  while (true) {
    try {
      auto logged = read();
      if (!logged) return logged;
      position_ = logged->position;
      lacks_clock_ = lacks_clock_ && logged->stamp == 0ns && logged->stamp_text.starts_with("0000000000.");
      clock_.set_time(*logged);
      return logged;
    } catch (const UnreadableLog& unreadable) {
      throw BadInput(fmt::format("{}: {}", place_of(reader_ ? reader_->position() : 0), unreadable.what()));
    } catch (const LogGap& gap) {
      report(gap, true);
    } catch (const BadInput& damage) {
      report(damage, false);
    }
  }
}

std::vector<std::string> LogReader::notes() const {
  constexpr std::size_t kTooManyForOneInstant = 100;
  std::vector<std::string> notes;
  const auto note_if = [&](bool applies, std::string_view text) {
    if (applies) notes.push_back(fmt::format("{}: {}", name_, text));
  };
  note_if(remarks_.other_records > 0, fmt::format("left out {} of other events, which are not CAN frames",
                                                  counted(remarks_.other_records, unit())));
  note_if(remarks_.dropped_frames > 0,
          "candump dropped " + counted(remarks_.dropped_frames, "frame") + " while it recorded");
  note_if(remarks_.has_unknown_date,
          "the date in its header cannot be read, so times count from the start of the recording");
  note_if(!deltas_.note().empty(), deltas_.note());
  note_if(lacks_clock_ && timestamp_counts().frames >= kTooManyForOneInstant,
          "every time stamp is 0, as with 'candump -H' on an interface that has no clock");
  return notes;
}

}  // namespace canroute
