// Streams the frames of a recording, and detects its format from the content. Memory does not grow with the length.
#pragma once

#include <memory>

#include "recordings/delta_stamps.h"
#include "recordings/inflate.h"
#include "recordings/log_clock.h"

namespace canroute {

class LogReader {
 public:
  using OnDamage = std::function<void(const std::string& place_and_cause)>;

  // `name` is the prefix of each message. `on_damage` is called for each record that is skipped, and may throw.
  LogReader(std::string name, ByteSource source, OnDamage on_damage);
  LogReader(const LogReader&) = delete;
  LogReader& operator=(const LogReader&) = delete;

  // Reports the damage that a power cut causes (see LogGap) to `listener` instead of `on_damage`.
  void on_gap(OnDamage listener) { on_gap_ = std::move(listener); }

  // Empty at the end. Throws BadInput if the file is not a recording, or exceeds a limit.
  std::optional<LoggedFrame> next();
  // "FILE:LINE" or "FILE: packet N" of the frame returned last.
  [[nodiscard]] std::string place() const { return place_of(position_); }
  // "line", "packet" or "object".
  [[nodiscard]] std::string_view unit() const { return reader_ ? reader_->unit() : "line"; }
  [[nodiscard]] const LogClock::Counts& timestamp_counts() const { return clock_.counts(); }
  [[nodiscard]] std::uint64_t unpacked_size() const { return expansion_.total(); }
  // Notes for the user once the whole file is read, such as how many records were not frames.
  [[nodiscard]] std::vector<std::string> notes() const;

 private:
  void open();
  std::optional<LoggedFrame> read();
  void report(const BadInput& damage, bool is_gap);
  [[nodiscard]] std::string place_of(std::size_t position) const;

  std::string name_;
  OnDamage on_damage_;
  OnDamage on_gap_;
  ByteStream file_;
  ExpansionLimit expansion_{file_};
  std::optional<ByteStream> unzipped_;
  LogRemarks remarks_;
  std::unique_ptr<FrameReader> reader_;
  DeltaStamps deltas_;
  LogClock clock_;
  std::size_t position_ = 0;
  std::size_t damaged_ = 0;
  bool found_frame_ = false;
  bool lacks_clock_ = true;  // Every timestamp so far is zero, as candump prints it without a clock.
  bool ended_ = false;
};

}  // namespace canroute
