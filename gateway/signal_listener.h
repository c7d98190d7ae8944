// Tracks the latest values of selected signals on one port. Forwarding thread. A frame costs two hash look-ups and one
// read for each selected signal in it, and no allocation.
#pragma once

#include <unordered_map>

#include "messages/reassembler.h"
#include "signals/latest.h"
#include "text/journal.h"

namespace canroute {

class SignalListener final : private SessionObserver {
 public:
  SignalListener(LatestSignals signals, Journal& journal);

  [[nodiscard]] const LatestSignals& signals() const { return signals_; }
  void take(const Frame& frame, std::uint32_t link, TimePoint when);

 private:
  void begun(MessageSession& session) override { session.collects = session.size <= session.message->capacity(); }
  void completed(MessageSession& session) override;
  void store(TaggedId id, std::span<const std::uint8_t> payload, TimePoint when);
  void store(LatestSignal& latest, const Reading& reading);

  LatestSignals signals_;
  Journal& journal_;
  std::unordered_map<TaggedId, std::vector<LatestSignal*>> by_id_;
  std::unordered_map<std::uint32_t, std::vector<LatestSignal*>> by_pgn_;
  std::unique_ptr<Reassembler> reassembler_;  // Null unless a message spans frames.
};

}  // namespace canroute
