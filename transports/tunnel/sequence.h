// Uses one peer's sequence numbers to detect duplicate datagrams, and to count lost and reordered datagrams. Takes time
// as an argument.
//
// A skipped number is first marked as missing. If its datagram still arrives, that counts as reordered. If the number
// is still missing at the second periodic check, it counts as lost.
#pragma once

#include <array>
#include <optional>

#include "text/byte_order.h"
#include "transports/port.h"

namespace canroute {

// A sliding window that records which of the latest sequence numbers have arrived.
class NumberWindow {
 public:
  static constexpr std::uint32_t kSize = 8192;  // A redundant path may lag this many packets behind another.

  [[nodiscard]] std::optional<std::uint32_t> next() const { return next_; }
  // Returns false for a duplicate, and for a number that is too old for the window.
  bool accept(std::uint32_t number, PortCondition& counts);
  // Records that the peer has sent every number before `number`. Those that have not arrived are marked as missing.
  void advance_to(std::uint32_t number, PortCondition& counts);
  // Call this periodically. Numbers that were already missing at the previous call count as lost.
  void settle(PortCondition& counts);
  void restart(PortCondition& counts);

 private:
  enum class Mark : std::uint8_t { kUnknown, kSeen, kMissing, kOverdue };
  static bool is_gap(Mark mark) { return mark == Mark::kMissing || mark == Mark::kOverdue; }
  void replace(Mark& mark, Mark next, PortCondition& counts);

  std::optional<std::uint32_t> next_;
  std::uint32_t open_gaps_ = 0;  // How many marks are kMissing or kOverdue.
  std::array<Mark, kSize> marks_{};
};

class SequenceTracker {
 public:
  // For a datagram from a canroute, whose 32-bit numbers are reliable. Returns false for a duplicate.
  bool accept_numbered(std::uint32_t session, std::uint32_t number, PortCondition& counts);
  void announce(std::uint32_t session, std::uint32_t next_number, PortCondition& counts);
  // For a datagram from any other peer. Its 8-bit number wraps, starts again when the peer restarts, and in some
  // programs never changes. So a datagram is a duplicate only if it also has the same bytes as the original, arrives
  // soon after it, and comes from a peer whose numbers have been seen to advance.
  bool accept_plain(std::uint8_t sequence, Bytes datagram, TimePoint now, PortCondition& counts);
  void restart_plain(PortCondition& counts);
  // Call this about once a second, to count the lost datagrams.
  void settle(PortCondition& counts);

 private:
  struct Fingerprint {
    std::size_t hash = 0;
    TimePoint time = TimePoint::min();
  };
  struct Numbered {
    std::optional<std::uint32_t> id;
    NumberWindow window;
  };
  NumberWindow& window_of(std::uint32_t session, PortCondition& counts);

  std::array<Numbered, 2> sessions_;
  std::size_t latest_ = 0;
  NumberWindow plain_;
  std::array<Fingerprint, 256> fingerprints_{};
  bool peer_numbers_advance_ = false;
  unsigned same_number_in_a_row_ = 0;
};

}  // namespace canroute
