#include "gateway/signal_listener.h"

#include <fmt/core.h>

#include "signals/database.h"

namespace canroute {

SignalListener::SignalListener(LatestSignals signals, Journal& journal)
    : signals_(std::move(signals)), journal_(journal) {
  constexpr std::size_t kSessions = 64;
  MultiFrame settings{.max_sessions = kSessions, .max_message_size = kLongestMessage};
  bool any_spans_frames = false;
  for (const auto& latest : signals_) {
    const SignalSource& source = latest->source;
    const std::uint32_t pgn = j1939::pgn(source.ids.value);
    (source.is_j1939 ? by_pgn_[pgn] : by_id_[source.ids.value]).push_back(latest.get());
    any_spans_frames = any_spans_frames || source.spans_frames;
    if (source.is_fast_packet) settings.fast_packet_pgns.push_back(pgn);
  }
  std::ranges::sort(settings.fast_packet_pgns);
  SessionObserver& observer = *this;
  if (any_spans_frames) reassembler_ = std::make_unique<Reassembler>(std::move(settings), observer);
}

void SignalListener::take(const Frame& frame, std::uint32_t link, TimePoint when) {
  if (!reassembler_ || !reassembler_->is_part(frame)) return store(frame.tagged_id(), frame.payload(), when);
  reassembler_->expire(when);
  reassembler_->take(frame, link, when);
}

void SignalListener::completed(MessageSession& session) {
  if (session.collects) store(session.head.tagged_id(), session.message->payload(), session.active);
}

void SignalListener::store(TaggedId id, std::span<const std::uint8_t> payload, TimePoint when) {
  const auto sender = static_cast<std::uint8_t>(j1939::source(id));
  const auto store_each = [&](const auto& table, std::uint32_t key) {
    const auto found = table.find(key);
    if (found == table.end()) return;
    for (LatestSignal* latest : found->second) {
      const SignalSource& source = latest->source;
      if (source.sender.value_or(sender) == sender && source.signal.present_in(payload))
        store(*latest, {source.signal.field.read(payload), when, sender});
    }
  };
  if (!by_id_.empty()) store_each(by_id_, id);
  if (!by_pgn_.empty() && is_extended(id)) store_each(by_pgn_, j1939::pgn(id));
}

void SignalListener::store(LatestSignal& latest, const Reading& reading) {
  const auto before = std::exchange(latest.reading, reading);
  if (before && before->sender != reading.sender && std::exchange(latest.warns_of_senders, false)) {
    const SignalSource& source = latest.source;
    journal_.warn(fmt::format(
        "both 0x{0:02X} and 0x{1:02X} send {2}, so {3} flips between their values; name one source address, "
        "as in {2}@0x{0:02X}.{3}",
        before->sender, reading.sender, source.message, source.signal.name));
  }
  if (latest.on_reading) latest.on_reading(!before || before->bits != reading.bits);
}

}  // namespace canroute
