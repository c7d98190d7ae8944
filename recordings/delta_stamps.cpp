#include "recordings/delta_stamps.h"

#include <map>

#include "recordings/fields.h"

namespace canroute {
namespace {

// About every second delta is smaller than the one before, so eleven increases in a row mean that these are not deltas.
constexpr std::size_t kEnoughRises = 11;
constexpr std::size_t kMaxHeld = 32;

// candump pads these stamps to three digits, and absolute ones to ten.
bool has_short_stamp(const LoggedFrame& logged) {
  const std::string& text = logged.stamp_text;
  return (text.size() == 10 || text.size() == 13) && text[0] == '0' && text[3] == '.';
}

}  // namespace

bool DeltaStamps::wants(const LoggedFrame& logged) {
  if (kind_ == Kind::kNotSeen) kind_ = has_short_stamp(logged) ? Kind::kUndecided : Kind::kFromStart;
  return kind_ != Kind::kFromStart;
}

void DeltaStamps::add(LoggedFrame logged) {
  held_.push_back(std::move(logged));
  if (kind_ == Kind::kUndecided) decide(held_.size() == kMaxHeld);
}

void DeltaStamps::finish() {
  if (kind_ == Kind::kUndecided) decide(true);
}

// candump reads its interfaces in turn, so even with -t z the stamps rise only within each interface.
void DeltaStamps::decide(bool is_last) {
  std::map<std::string_view, Duration> latest;
  std::size_t rises = 0;
  std::size_t falls = 0;
  bool is_steady = held_.size() > 3 && held_[0].stamp == 0ns && held_[1].stamp != 0ns;
  for (const LoggedFrame& logged : held_) {
    const Duration stamp = logged.stamp.value_or(0ns);
    const auto before = latest.try_emplace(logged.interface, stamp).first;
    if (stamp > before->second) ++rises;
    if (stamp < before->second) ++falls;
    before->second = stamp;
    is_steady = is_steady && (&logged == &held_.front() || logged.stamp == held_[1].stamp);
  }
  if (!is_last && (falls > 0 || rises < kEnoughRises)) return;
  kind_ = is_steady || (falls > 0 && falls * 4 >= rises) ? Kind::kDeltas : Kind::kFromStart;
  if (kind_ == Kind::kDeltas) {
    note_ = "each time stamp was read as the time since the frame before, as 'candump -t d' writes it";
  } else if (held_.size() > 2 && rises > 0 && rises < kEnoughRises / 2) {
    note_ = "there are too few lines to tell 'candump -t z' from '-t d'; the time stamps were read as those of '-t z'";
  }
}

std::optional<LoggedFrame> DeltaStamps::take() {
  if (held_.empty() || kind_ == Kind::kUndecided) return std::nullopt;
  LoggedFrame logged = std::move(held_.front());
  held_.pop_front();
  if (kind_ == Kind::kDeltas && logged.stamp) logged.stamp = sum_ = time_after(sum_, *logged.stamp);
  return logged;
}

}  // namespace canroute
