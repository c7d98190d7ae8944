// The latest frame, count and period of each id on a port, for the status page. O(1) per frame, and no allocation. Once
// the table is full, frames with new ids are only counted.
#pragma once

#include <vector>

#include "can/frame.h"
#include "time/clock.h"

namespace canroute {

struct TrafficRow {
  Frame frame;
  bool sent = false;
  std::uint64_t count = 0;
  TimePoint last_seen;
  Duration period{};  // A running average.
};

class TrafficTable {
 public:
  static constexpr std::size_t kMaxRows = 512;

  TrafficTable() { rows_.reserve(kMaxRows); }

  void add(const Frame& frame, bool sent, TimePoint when) {
    std::size_t place = (frame.tagged_id() * 2 + (sent ? 1U : 0U)) * 0x9E3779B1U >> 22U;
    const auto is_other = [&](const TrafficRow& row) {
      return row.frame.tagged_id() != frame.tagged_id() || row.sent != sent;
    };
    while (places_[place] != 0 && is_other(rows_[places_[place] - 1U])) place = (place + 1) % places_.size();
    if (places_[place] == 0) {
      if (rows_.size() == kMaxRows) return static_cast<void>(++unlisted_);
      rows_.push_back({.sent = sent});
      places_[place] = static_cast<std::uint16_t>(rows_.size());
    }
    TrafficRow& row = rows_[places_[place] - 1U];
    const Duration gap = when - row.last_seen;
    if (row.count++ > 0) row.period = row.count == 2 ? gap : row.period + (gap - row.period) / 8;
    row.frame = frame;
    row.last_seen = when;
  }

  [[nodiscard]] const std::vector<TrafficRow>& rows() const { return rows_; }
  [[nodiscard]] std::uint64_t unlisted() const { return unlisted_; }

 private:
  std::array<std::uint16_t, 2 * kMaxRows> places_{};  // An open-addressing hash table of row index + 1. 0 means empty.
  std::vector<TrafficRow> rows_;
  std::uint64_t unlisted_ = 0;
};

}  // namespace canroute
