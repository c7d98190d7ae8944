// The latest value of one signal on one port. Whoever needs it owns one, and the port writes into it as frames come.
// Forwarding thread, once it is connected.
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
  bool is_sender_named = false;        // By the user, and not by the database.
  bool spans_frames = false;           // In classic frames, so it has to be reassembled.
  bool is_fast_packet = false;
  Duration cycle_time{};
  Signal signal;

  // As a configuration writes it: port.Message.Signal, or port.Message@0x00.Signal.
  [[nodiscard]] std::string text() const;
  // Equal if the same bits have the same meaning in both, so that a value can outlive a reload.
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
  // Called after each reading, with whether its bits differ from the last ones. It must not send anything yet.
  std::function<void(bool has_changed)> on_reading;
  bool warns_of_senders = true;  // Once, if several J1939 nodes send the message.

  [[nodiscard]] Marker marker() const { return reading ? source.signal.marker_of(reading->bits) : Marker::kNone; }
};

using LatestSignals = std::vector<std::shared_ptr<LatestSignal>>;

}  // namespace canroute
