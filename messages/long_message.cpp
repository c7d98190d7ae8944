#include "messages/long_message.h"

#include <fmt/format.h>

#include "can/frame_text.h"

namespace canroute {

const char* flaw_of(const Frame& head, const LongMessage& message) {
  if (const char* flaw = flaw_of(head)) return flaw;
  if (message.envelope.arrived_by == Framing::kIsoTp)
    return message.size() == 0 ? "a diagnostic message has at least one byte" : nullptr;
  if (head.remote || message.size() <= kMaxClassicLength) return nullptr;
  if (head.fd) return message.size() > kMaxFdLength ? "an FD frame holds at most 64 bytes" : nullptr;
  if (!head.extended) return "a message of more than 8 bytes needs an extended id";
  if (message.size() > kMaxTransportSize && destination_of(head.id, message.envelope) == j1939::kGlobalAddress)
    return "a broadcast holds at most 1785 bytes";
  return nullptr;
}

std::string to_text(const Frame& head, const LongMessage& message) {
  Frame empty = head;
  if (head.remote) return to_text(head);
  empty.resize(0);
  return fmt::format("{}{:02X}", to_text(empty), fmt::join(message.payload(), ""));
}

}  // namespace canroute
