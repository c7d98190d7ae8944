// The messages of a DBC file, looked up by name or by id. Immutable once built, so any thread may read it.
#pragma once

#include <map>
#include <string>
#include <unordered_map>
#include <unordered_set>
#include <vector>

#include "can/frame.h"
#include "can/id_set.h"
#include "signals/signal.h"
#include "time/clock.h"

namespace canroute {

// Longer messages are truncated to this many bytes, because a signal's start bit is stored in 16 bits.
inline constexpr std::size_t kLongestMessage = 8000;

struct Message {
  std::string name;
  TaggedId id = 0;
  std::uint8_t length = 0;        // Capped at 64, the most that a frame holds.
  std::uint16_t full_length = 0;  // Up to kLongestMessage.
  bool fd = false;                // Declared as FD, or longer than 8 bytes.
  bool declared_fd = false;
  bool brs = false;
  bool j1939 = false;      // Identified by its PGN, whatever the priority and addresses.
  Duration cycle_time{};   // Zero where the database gives none.
  Duration minimum_gap{};  // Zero where the database gives none.
  std::string sender;
  std::vector<Signal> signals;

  [[nodiscard]] const Signal* find_signal(std::string_view signal_name) const;
  [[nodiscard]] std::vector<std::string> signal_names() const;
  [[nodiscard]] IdPattern ids() const;
  // Calls `visit(signal, bits)` for each signal that has no flaw and is present in the payload.
  template <typename Visit>
  void for_each_value(std::span<const std::uint8_t> payload, Visit visit) const {
    for (const Signal& signal : signals) {
      if (signal.flaw.empty() && signal.present_in(payload)) visit(signal, signal.field.read(payload));
    }
  }
  // The message before any signal is set. In J1939 and NMEA 2000 every signal is "not available", unless a fill is
  // given. Otherwise the payload is the fill, by default zero, with each start value that is not zero written into it.
  [[nodiscard]] Frame blank_frame(std::optional<std::uint8_t> fill = {}) const;
  void write_blank(std::span<std::uint8_t> payload, std::optional<std::uint8_t> fill) const;
  // A signal's raw value in the blank payload. Empty if the signal just keeps the fill.
  [[nodiscard]] std::optional<std::uint64_t> blank_bits(const Signal& signal, std::optional<std::uint8_t> fill) const;
  // Whether a J1939 or NMEA 2000 bus would carry it in classic frames, however long it is.
  [[nodiscard]] bool suits_multi_frame() const { return is_extended(id) && !declared_fd; }
  // Whether such a bus would need more than one frame for it.
  [[nodiscard]] bool spans_frames() const { return suits_multi_frame() && full_length > kMaxClassicLength; }
};

class Database {
 public:
  // Where two messages share an id or a name, the first one is found.
  explicit Database(std::vector<Message> messages = {});
  Database(const Database&) = delete;
  Database& operator=(const Database&) = delete;

  // By id, and failing that by PGN. Two hash look-ups at most, no allocation.
  [[nodiscard]] const Message* find(TaggedId id) const;
  // For a message from a transport session, whose priority may differ from that of the id in the database.
  [[nodiscard]] const Message* find_at_any_priority(TaggedId id) const;
  [[nodiscard]] const Message* find(std::string_view name) const;
  [[nodiscard]] const std::vector<Message>& messages() const { return messages_; }
  [[nodiscard]] std::vector<std::string> names() const;
  // Whether any message has a signal of this name.
  [[nodiscard]] bool has_signal(std::string_view name) const { return signal_names_.contains(name); }

 private:
  std::vector<Message> messages_;
  std::unordered_map<TaggedId, std::size_t> by_id_;
  std::unordered_map<std::uint32_t, std::size_t> by_pgn_;
  std::map<std::string, std::size_t, std::less<>> by_name_;
  std::unordered_set<std::string_view> signal_names_;  // They point into the messages.
};

}  // namespace canroute
