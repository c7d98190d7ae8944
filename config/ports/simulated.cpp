// Reads a port of type `simulated`.
#include <fmt/core.h>

#include "config/ports/shared_keys.h"
#include "transports/simulated/simulated_bus.h"

namespace canroute {
namespace {

using namespace shapes;

constexpr std::size_t kMaxSimulatedNodes = 4096;

const Shape& node_shape() {
  static const Shape shape = map({
      {"frame", named("frame"), "What the node sends.", kRequired},
      {"every", named("time"), "Its period.", kRequired},
      {"delay", named("time"), "The time of its first frame. Default 0."},
      {"counter_byte", named("integer"), "A byte that counts up with each frame."},
  });
  return shape;
}

std::vector<std::string> fault_kinds() { return {"no_ack", "tx_errors", "rx_errors"}; }

const Shape& fault_shape() {
  static const Shape shape = map({
      {"kind", words(fault_kinds()),
       "`no_ack`: no node acknowledges. `tx_errors`: every frame that the gateway sends has an error. `rx_errors`: "
       "every frame that it receives has an error.",
       kRequired},
      {"at", named("time"), "When the fault begins, measured from the start of the port. Default 0."},
      {"for", named("time"), "How long the fault lasts.", kRequired},
  });
  return shape;
}

SimulatedSettings::Node read_node(const Value& value) {
  const Fields fields(value, node_shape(), "a simulated node");
  SimulatedSettings::Node node{fields["frame"].frame(), fields["every"].time(10us)};
  fields.read_time("delay", node.delay);
  fields.read("counter_byte", [&](const Value& index) {
    node.counter_byte = index.whole<std::size_t>(0, kMaxFdLength - 1);
    if (node.counter_byte >= node.frame.payload_size()) index.fail("the frame has no such byte");
  });
  return node;
}

SimulatedSettings::Fault read_fault(const Value& value) {
  const Fields fields(value, fault_shape(), "a fault");
  SimulatedSettings::Fault fault{static_cast<SimulatedSettings::Fault::Kind>(fields["kind"].choice(fault_kinds()))};
  fields.read_time("at", fault.at);
  fields.read_time("for", fault.lasts, 1us);
  return fault;
}

PortDefinition read_simulated(const Fields& fields, PortPlan& /*port*/) {
  SimulatedSettings settings;
  settings.bus.rates.nominal = 500'000;
  read_bus(fields, settings.bus);
  fields.read("nodes", [&](const Value& nodes) {
    if (nodes.each().size() > kMaxSimulatedNodes)
      nodes.fail(fmt::format("a bus has at most {} nodes", kMaxSimulatedNodes));
    for (const Value& node : nodes.each()) node.attempt([&] { settings.nodes.push_back(read_node(node)); });
  });
  fields.read("faults", [&](const Value& faults) {
    for (const Value& fault : faults.each()) fault.attempt([&] { settings.faults.push_back(read_fault(fault)); });
  });
  fields.read("restart", [&](const Value& delay) { settings.restart = delay.time(1ms); });
  settings.play = read_play(fields);
  return define_port(settings);
}

}  // namespace

PortType simulated_type() {
  return {"simulated",
          "A bus inside the process, with exact wire time, arbitration and error counters.",
          {
              {"bitrate", named("bit rate"), "Default 500k."},
              data_bitrate_key(),
              {"in_flight", named("integer"), "The depth of the simulated controller's FIFO. Default 1."},
              {"transmit_buffers", named("integer"),
               "With 1, the controller pauses for 150us after each frame, and other nodes can take the bus. Default: "
               "enough for `in_flight`."},
              play_key(),
              play_bus_key(),
              loop_key(),
              {"nodes", list(node_shape()), "Other nodes on the bus, each with one periodic frame."},
              {"faults", list(fault_shape()), "Bus faults to simulate at the gateway's controller."},
              restart_key(),
          },
          read_simulated,
          {{.name = "simulated", .key = "bitrate", .target = Scheme::Target::kOptional}},
          {{"simulated://500k", "a bus inside the process"}}};
}

}  // namespace canroute
