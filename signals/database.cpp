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

Frame Message::blank_frame(std::uint8_t fill) const {
  Frame frame;
  frame.set_tagged_id(id);
  frame.fd = fd;
  frame.set_fd_flag(kBrs, fd && brs);
  frame.resize(fd ? padded_length(length) : length);
  write_blank(frame.payload(), fill);
  return frame;
}

void Message::write_blank(std::span<std::uint8_t> payload, std::uint8_t fill) const {
  std::ranges::fill(payload, fill);
  // A fill of FF is how J1939 says "not available", which a default start value of zero would undo.
  for (const bool multiplexed : {false, true}) {
    for (const Signal& signal : signals) {
      if (signal.flaw.empty() && signal.start_bits != 0 && signal.selections.empty() != multiplexed &&
          signal.present_in(payload)) {
        signal.field.write(payload, signal.start_bits);
      }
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
