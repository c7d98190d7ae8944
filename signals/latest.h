// The latest value of one signal on one port. Each user of the value owns a LatestSignal, and the port updates it as
// frames arrive. Once connected to a port, it belongs to the forwarding thread.
#pragma once

#include <functional>
#include <memory>

#include "can/id_set.h"
#include "signals/signal.h"
#include "time/clock.h"

namespace canroute {

struct SignalSource {
  std::string port;
  std::string message;
  IdPattern ids;
  bool is_j1939 = false;
  std::optional<std::uint8_t> sender;  // The J1939 source address, if one has been chosen.
  bool is_sender_named = false;        // The user chose `sender`, not the database.
  bool spans_frames = false;           // The message takes several frames and must be reassembled.
  bool is_fast_packet = false;
  Duration cycle_time{};
  Signal signal;

  // As a configuration writes it: port.Message.Signal, or port.Message@0x00.Signal.
  [[nodiscard]] std::string text() const;
  // Two sources with equal identities decode the same bits in the same way, so a reading can be kept across a reload.
  [[nodiscard]] std::string identity() const;
};

struct Reading {
  std::uint64_t bits = 0;
  TimePoint time;
  std::uint8_t sender = 0;
};

struct LatestSignal {
  SignalSource source;
  std::optional<Reading> reading;
  // Called after each reading, with whether the raw value has changed. The callback must not send frames directly.
  std::function<void(bool has_changed)> on_reading;
  bool warns_of_senders = true;  // Warn, once, if several J1939 nodes send the message.

  [[nodiscard]] Marker marker() const { return reading ? source.signal.marker_of(reading->bits) : Marker::kNone; }
};

using LatestSignals = std::vector<std::shared_ptr<LatestSignal>>;

}  // namespace canroute
