#include "signals/database.h"

#include "can/j1939.h"

namespace canroute {

const Signal* Message::find_signal(std::string_view signal_name) const {
  const auto found = std::ranges::find(signals, signal_name, &Signal::name);
  return found == signals.end() ? nullptr : &*found;
}

std::vector<std::string> Message::signal_names() const {
  std::vector<std::string> result;
  result.reserve(signals.size());
  for (const Signal& signal : signals) result.push_back(signal.name);
  return result;
}

IdPattern Message::ids() const { return j1939 ? j1939::ids_of(j1939::pgn(id)) : IdPattern{id}; }

Frame Message::blank_frame(std::optional<std::uint8_t> fill) const {
  Frame frame;
  frame.set_tagged_id(id);
  frame.fd = fd;
  frame.set_fd_flag(kBrs, fd && brs);
  frame.resize(fd ? padded_length(length) : length);
  write_blank(frame.payload(), fill);
  return frame;
}

// In J1939 a fill of FF means "not available", so a start value of zero, the DBC default, must not overwrite it.
std::optional<std::uint64_t> Message::blank_bits(const Signal& signal, std::optional<std::uint8_t> fill) const {
  if (j1939 && !fill) {
    const bool has_no_markers = signal.markers.empty() && signal.field.length > 1;
    return signal.is_multiplexer || has_no_markers ? signal.start_bits : signal.not_available_bits;
  }
  if (signal.start_bits != 0) return signal.start_bits;
  return j1939 && fill == 0xFF ? signal.not_available_bits : std::nullopt;
}

void Message::write_blank(std::span<std::uint8_t> payload, std::optional<std::uint8_t> fill) const {
  std::ranges::fill(payload, fill.value_or(j1939 ? 0xFF : 0));
  // Write multiplexers before the signals that they select.
  for (std::size_t depth = 0, deepest = 0; depth <= deepest; ++depth) {
    for (const Signal& signal : signals) {
      deepest = std::max(deepest, signal.selections.size());
      if (!signal.flaw.empty() || signal.selections.size() != depth || !signal.present_in(payload)) continue;
      if (const auto bits = blank_bits(signal, fill)) signal.field.write(payload, *bits);
    }
  }
}

Database::Database(std::vector<Message> messages) : messages_(std::move(messages)) {
  for (std::size_t i = 0; i < messages_.size(); ++i) {
    by_id_.emplace(messages_[i].id, i);
    by_name_.emplace(messages_[i].name, i);
    for (const Signal& signal : messages_[i].signals) signal_names_.insert(signal.name);
    if (messages_[i].j1939) by_pgn_.emplace(j1939::pgn(messages_[i].id), i);
  }
}

const Message* Database::find(TaggedId id) const {
  if (const auto found = by_id_.find(id); found != by_id_.end()) return &messages_[found->second];
  const auto found = is_extended(id) ? by_pgn_.find(j1939::pgn(id)) : by_pgn_.end();
  return found == by_pgn_.end() ? nullptr : &messages_[found->second];
}

const Message* Database::find_at_any_priority(TaggedId id) const {
  const Message* message = find(id);
  for (std::uint32_t priority = 0; priority < 8 && message == nullptr; ++priority)
    message = find((id & ~(7U << 26U)) | priority << 26U);
  return message;
}

const Message* Database::find(std::string_view name) const {
  const auto found = by_name_.find(name);
  return found == by_name_.end() ? nullptr : &messages_[found->second];
}

std::vector<std::string> Database::names() const {
  std::vector<std::string> result;
  for (const auto& entry : by_name_) result.push_back(entry.first);
  return result;
}

}  // namespace canroute
