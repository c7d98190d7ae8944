// Tells new datagrams of one peer from repeats, and counts the lost and the late. Takes time as an argument.
#pragma once

#include <array>
#include <optional>

#include "text/byte_order.h"
#include "transports/port.h"

namespace canroute {

// Which of the latest numbers have come.
class NumberWindow {
 public:
  static constexpr std::uint32_t kSize = 8192;  // A redundant path may lag this many packets behind another.

  [[nodiscard]] std::optional<std::uint32_t> next() const { return next_; }
  // False for a repeat, and for a number too old to tell.
  bool accept(std::uint32_t number, PortCondition& counts);
  // Every number before this one has been sent.
  void advance_to(std::uint32_t number, PortCondition& counts);
  // What was already missing at the last call counts as lost.
  void settle(PortCondition& counts);
  void restart(PortCondition& counts);

 private:
  enum class Mark : std::uint8_t { kUnknown, kSeen, kMissing, kOverdue };
  static bool is_gap(Mark mark) { return mark == Mark::kMissing || mark == Mark::kOverdue; }
  void replace(Mark& mark, Mark next, PortCondition& counts);

  std::optional<std::uint32_t> next_;
  std::uint32_t open_gaps_ = 0;  // Marks that are missing or overdue.
  std::array<Mark, kSize> marks_{};
};

class SequenceTracker {
 public:
  // From a canroute, which numbers exactly.
  bool accept_numbered(std::uint32_t session, std::uint32_t number, PortCondition& counts);
  void announce(std::uint32_t session, std::uint32_t next_number, PortCondition& counts);
  // From any other peer. Its 8 bits wrap, start again with each restart, and in some programs never change, so a
  // repeat must also have the same bytes, come soon, and come from a peer whose numbers have been seen to advance.
  bool accept_plain(std::uint8_t sequence, Bytes datagram, TimePoint now, PortCondition& counts);
  void restart_plain(PortCondition& counts);
  // About once a second.
  void settle(PortCondition& counts);

 private:
  struct Print {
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
  std::array<Print, 256> prints_{};
  bool peer_counts_ = false;
  unsigned same_number_in_a_row_ = 0;
};

}  // namespace canroute
