// What a rule will make of a whole stream of frames, for `canroute analyze`.
#pragma once

#include "rules/action.h"

namespace canroute {

struct Flow {
  Frame frame;        // The longest of the stream. Its data is arbitrary.
  Duration period{};  // Zero where nothing limits how often frames come.
  Duration jitter{};
  bool inherits_jitter = true;  // Delays on the way to the gateway add to `jitter`.
  Duration held{};              // How long a value may wait for its turn to be sent.
  bool to_sender = false;
  std::vector<std::string> ports;           // With neither, it goes where the route leads.
  std::optional<std::size_t> message_size;  // For a stream of whole messages, whose id `frame` gives.
};

struct Forecast {
  Flow flow;
  const Frame& incoming;
  RuleHost& host;
  std::vector<Flow>& extra;  // Streams that actions make besides.
  std::optional<std::size_t> incoming_size;

  // Runs `actions` on a stream of its own, and adds what comes of it.
  void branch(Flow own, Action& actions) {
    Forecast inner{std::move(own), incoming, host, extra, incoming_size};
    if (actions.forecast(inner)) extra.push_back(std::move(inner.flow));
  }
};

}  // namespace canroute
