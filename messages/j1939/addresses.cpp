#include "messages/j1939/addresses.h"

namespace canroute::j1939 {
namespace {

constexpr std::uint32_t kAcknowledgementPgn = 0xE800;
constexpr std::size_t kAcknowledgedAddressByte = 4;
constexpr std::uint32_t kCommandedAddressPgn = 0xFED8;
constexpr std::size_t kCommandedAddressByte = 8;  // After the node's NAME.

}  // namespace

AddressMap::AddressMap(const std::map<std::uint8_t, std::uint8_t>& pairs) : AddressMap() {
  for (const auto& [from, to] : pairs) std::swap(to_[from], *std::ranges::find(to_, to));
}

AddressMap AddressMap::inverse() const {
  AddressMap result;
  for (std::size_t from = 0; from < to_.size(); ++from) result.to_[to_[from]] = static_cast<std::uint8_t>(from);
  return result;
}

std::uint32_t AddressTranslator::translated(std::uint32_t id) const {
  return make_id(priority(id), pgn(id), map_(destination(id)), map_(source(id)));
}

void AddressTranslator::translate_payload(std::uint32_t group, std::span<std::uint8_t> payload) const {
  if (group != kAcknowledgementPgn && group != kCommandedAddressPgn) return;
  const std::size_t place = group == kAcknowledgementPgn ? kAcknowledgedAddressByte : kCommandedAddressByte;
  if (place < payload.size()) payload[place] = map_(payload[place]);
}

void AddressTranslator::translate(Frame& frame) {
  if (!frame.extended || frame.error) return;
  const std::uint32_t sender = source(frame.id);
  const auto receiver = static_cast<std::uint8_t>(destination(frame.id));
  if (pgn(frame.id) == kControlPgn) {
    if (const auto control = Control::read(frame); control && !control->is_reply()) {
      const bool commands = control->pgn == kCommandedAddressPgn;
      if (receiver == kGlobalAddress) {
        broadcast_is_commanded_address_[sender] = commands;
      } else if (commands || commanded_address_destination_[sender] == receiver) {
        commanded_address_destination_[sender] = commands ? std::optional(receiver) : std::nullopt;
      }
    }
  } else if (pgn(frame.id) == kDataPgn && frame.payload_size() > 2 && frame.data[0] == 2) {
    if (receiver == kGlobalAddress ? broadcast_is_commanded_address_[sender]
                                   : commanded_address_destination_[sender] == receiver)
      frame.data[2] = map_(frame.data[2]);
  }
  translate_payload(pgn(frame.id), frame.payload());
  frame.id = translated(frame.id);
}

std::uint32_t AddressTranslator::translate(std::uint32_t id, LongMessage& message) const {
  translate_payload(pgn(id), message.payload());
  message.envelope.destination = map_(message.envelope.destination);
  return translated(id);
}

}  // namespace canroute::j1939
