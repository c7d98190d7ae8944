// Tracks which tester has sent which request to an ECU. A response does not name its tester, so the gateway must
// remember the request, and allows only one tester at a time to have a request open at each ECU. Nothing here
// allocates.
#pragma once

#include "gateway/isotp/entry.h"
#include "messages/uds/services.h"

namespace canroute {

struct Tester {
  IsoTpEntry* entry = nullptr;
  std::uint32_t link = 0;  // The peer, on a port that has several.
  bool operator==(const Tester&) const = default;
};

// One request, from its first frame to its final response.
struct Exchange {
  Tester tester;
  std::size_t ecu = 0;  // Index into the ECU list of the tester's entry.
  bool functional = false;
  std::uint64_t serial = 0;
  std::uint8_t service = 0;  // As the tester sent it.
  uds::RequestHead sent;     // After the rules have run.
  bool expects_response = false;

  TimePoint asked = kNever;        // When the request was complete. Reset by its final response.
  TimePoint pending_due = kNever;  // When to send "response pending", or the tester times out.
  TimePoint deadline = kNever;     // For the ECU's response; set once the request has left.
  bool is_delayed = true;          // The gateway or a tunnel has added to the ECU's own delay.
  bool was_told_to_wait = false;
  bool is_open = false;  // The ECU has the request, and its final response has not come.

  void note_asked(TimePoint now) {
    asked = now;
    if (const auto& delay = tester.entry->plan().pending_after) pending_due = now + *delay;
  }
};

struct EcuState {
  // Stands for the first entry that lists this ECU. An unsolicited response goes to that entry's client.
  Exchange unasked;
  std::optional<Exchange> current;
  std::optional<Exchange> previous;  // Kept in case its response comes late.
  std::size_t responses_coming = 0;  // Multi-frame responses that are being received.
  // The last request came from a tester on the ECU's own bus. That tester gets the response and sends the flow control.
  bool has_local_tester = false;

  [[nodiscard]] bool is_open() const { return current && current->is_open; }
  [[nodiscard]] bool is_free_for(const Tester& tester) const {
    return !current || current->tester == tester || (!current->is_open && responses_coming == 0);
  }

  void begin(const Exchange& exchange) {
    previous = std::exchange(current, exchange);
    if (previous) previous->is_open = false;
    has_local_tester = false;
  }

  // The best guess at which exchange a response belongs to, from the response's first bytes.
  [[nodiscard]] const Exchange& exchange_for(Bytes response) const {
    if (!current) return unasked;
    const bool is_late = previous && previous->asked != kNever &&
                         previous->sent.match_score(response) > current->sent.match_score(response);
    return is_late ? *previous : *current;
  }

  Exchange* find(std::uint64_t serial) {
    if (current && current->serial == serial) return &*current;
    return previous && previous->serial == serial ? &*previous : nullptr;
  }
};

}  // namespace canroute
