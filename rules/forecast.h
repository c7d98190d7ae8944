// Predicts a rule's effect on a whole stream of frames, for `canroute analyze`.
#pragma once

#include "rules/action.h"

namespace canroute {

struct Flow {
  Frame frame;        // The longest frame of the stream. Its data is arbitrary.
  Duration period{};  // Zero where nothing limits how often frames come.
  Duration jitter{};
  bool inherits_jitter = true;  // Delays on the way to the gateway add to `jitter`.
  Duration held{};              // How long a value may wait for its turn to be sent.
  bool to_sender = false;
  std::vector<std::string> ports;           // If empty, and `to_sender` is false: the route's destinations.
  std::optional<std::size_t> message_size;  // Set for multi-frame messages; `frame` then gives the id.
};

struct Forecast {
  Flow flow;
  const Frame& incoming;
  RuleHost& host;
  std::vector<Flow>& extra;  // Additional streams that the actions generate.
  std::optional<std::size_t> incoming_size;

  // Runs `actions` on a separate stream, and adds the result to `extra`.
  void branch(Flow own, Action& actions) {
    Forecast inner{std::move(own), incoming, host, extra, incoming_size};
    if (actions.forecast(inner)) extra.push_back(std::move(inner.flow));
  }
};

}  // namespace canroute
