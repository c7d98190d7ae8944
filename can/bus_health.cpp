#include "can/bus_health.h"

#include <linux/can/error.h>

namespace canroute {
namespace {

constexpr std::uint32_t kCountersValid = 0x200;  // CAN_ERR_CNT, which headers before Linux 6.0 lack.

BusError protocol_error(std::uint8_t type, std::uint8_t location) {
  if ((type & (CAN_ERR_PROT_BIT | CAN_ERR_PROT_BIT0 | CAN_ERR_PROT_BIT1)) != 0) return BusError::kBit;
  if ((type & CAN_ERR_PROT_STUFF) != 0) return BusError::kStuff;
  if ((type & CAN_ERR_PROT_FORM) != 0) return BusError::kForm;
  if ((type & CAN_ERR_PROT_OVERLOAD) != 0) return BusError::kOverload;
  if (location == CAN_ERR_PROT_LOC_CRC_SEQ || location == CAN_ERR_PROT_LOC_CRC_DEL) return BusError::kCrc;
  if (location == CAN_ERR_PROT_LOC_ACK || location == CAN_ERR_PROT_LOC_ACK_DEL) return BusError::kAck;
  return BusError::kOther;
}

}  // namespace

BusState ErrorCounters::state() const {
  if (transmit > 255) return BusState::kBusOff;
  const unsigned worst = std::max(transmit, receive);
  if (worst >= 128) return BusState::kErrorPassive;
  return worst >= 96 ? BusState::kErrorWarning : BusState::kErrorActive;
}

void BusHealth::set_state(BusState next) {
  if (next == BusState::kBusOff && state != next) ++errors[static_cast<std::size_t>(BusError::kBusOff)];
  state = next;
}

bool BusHealth::has_transmit_errors() const {
  constexpr unsigned kPassive = 128;
  if (state == BusState::kErrorActive || !can_transmit()) return false;
  if (counters && std::max(counters->transmit, counters->receive) >= kPassive) return counters->transmit >= kPassive;
  return state == BusState::kErrorPassive;
}

void BusHealth::apply(const Frame& error_frame) {
  const auto& data = error_frame.data;
  const auto has = [&](std::uint32_t error_class) { return (error_frame.id & error_class) != 0; };
  const auto controller = [&](unsigned bits) { return has(CAN_ERR_CRTL) && (data[1] & bits) != 0; };
  const auto count_if = [this](bool happened, BusError kind) {
    errors[static_cast<std::size_t>(kind)] += happened ? 1 : 0;
  };
  const bool active_again = has(CAN_ERR_PROT) && data[2] == CAN_ERR_PROT_ACTIVE;

  count_if(has(CAN_ERR_TX_TIMEOUT), BusError::kTxTimeout);
  count_if(has(CAN_ERR_LOSTARB), BusError::kArbitrationLost);
  count_if(has(CAN_ERR_TRX), BusError::kTransceiver);
  count_if(has(CAN_ERR_ACK), BusError::kAck);
  count_if(controller(CAN_ERR_CRTL_RX_OVERFLOW | CAN_ERR_CRTL_TX_OVERFLOW), BusError::kControllerOverflow);
  const BusError kind = has(CAN_ERR_PROT) ? protocol_error(data[2], data[3]) : BusError::kOther;
  const bool counted_as_ack = has(CAN_ERR_ACK) && (kind == BusError::kAck || kind == BusError::kOther);
  count_if(has(CAN_ERR_PROT | CAN_ERR_BUSERROR) && !counted_as_ack && !active_again, kind);

  // Older drivers fill in the counters without setting CAN_ERR_CNT.
  const bool has_counters = has(kCountersValid) || data[6] != 0 || data[7] != 0;
  if (has_counters) counters = ErrorCounters{data[6], data[7]};
  if (has(CAN_ERR_BUSOFF)) {
    set_state(BusState::kBusOff);
  } else if (controller(CAN_ERR_CRTL_RX_PASSIVE | CAN_ERR_CRTL_TX_PASSIVE)) {
    set_state(BusState::kErrorPassive);
  } else if (controller(CAN_ERR_CRTL_RX_WARNING | CAN_ERR_CRTL_TX_WARNING)) {
    set_state(BusState::kErrorWarning);
  } else if (controller(CAN_ERR_CRTL_ACTIVE) || has(CAN_ERR_RESTARTED) || active_again) {
    set_state(BusState::kErrorActive);
    if (has(CAN_ERR_RESTARTED) && counters) counters = ErrorCounters{};
  }
  if (!has_counters && counters && counters->state() > state) counters.reset();  // The counters are out of date.
}

}  // namespace canroute
