// Recognises the state reports of the classic PCAN-USB.
//
// Its driver overwrites the id of an error frame where it means to add a flag to it. A change of the error state
// therefore arrives as a data frame: 200#00 SS 00 00 00 00 TT RR, with the state SS and the error counters TT and RR.
#pragma once

#include <linux/can/error.h>

#include <optional>

#include "can/bus_health.h"

namespace canroute {

inline constexpr std::uint32_t kUnflaggedReportId = 0x200;

struct UnflaggedReport {
  BusState state;
  Frame error_frame;  // What the driver meant to deliver.
};

// Returns nothing unless the frame has exactly the bytes that the driver could have written.
inline std::optional<UnflaggedReport> read_unflagged_report(const Frame& frame) {
  const auto& data = frame.data;
  if (linux_id(frame) != kUnflaggedReportId || frame.fd || frame.len != CAN_ERR_DLC || frame.long_dlc != 0 ||
      (data[0] | data[2] | data[3] | data[4] | data[5]) != 0) {
    return std::nullopt;
  }
  // The driver sets the flag of the direction with the higher error counter, or both flags if the counters are equal.
  const bool passive = std::max(data[6], data[7]) >= 128;
  const unsigned transmit = passive ? CAN_ERR_CRTL_TX_PASSIVE : CAN_ERR_CRTL_TX_WARNING;
  const unsigned receive = passive ? CAN_ERR_CRTL_RX_PASSIVE : CAN_ERR_CRTL_RX_WARNING;
  const unsigned blamed = (data[6] >= data[7] ? transmit : 0) | (data[6] <= data[7] ? receive : 0);
  const unsigned detail = data[1] & ~CAN_ERR_CRTL_RX_OVERFLOW;
  if (detail != blamed && detail != CAN_ERR_CRTL_ACTIVE) return std::nullopt;

  UnflaggedReport report{passive ? BusState::kErrorPassive : BusState::kErrorWarning, frame};
  if (detail == CAN_ERR_CRTL_ACTIVE) report.state = BusState::kErrorActive;
  report.error_frame.error = true;
  report.error_frame.id |= CAN_ERR_CRTL;
  return report;
}

}  // namespace canroute
