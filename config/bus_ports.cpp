// The ports that are buses or files: socketcan, serial, simulated and log.
#include <fmt/core.h>

#include "can/units.h"
#include "config/files.h"
#include "config/ports.h"
#include "transports/io/serial_line.h"
#include "transports/pacer.h"
#include "transports/protocols/slcan.h"

namespace canroute {
namespace {

using namespace shapes;

constexpr std::size_t kMaxKernelFilters = 512;
constexpr std::size_t kMaxSimulatedNodes = 4096;

Key data_bitrate_key() { return {"data_bitrate", named("bit rate"), "The rate of the FD data phase."}; }
Key restart_key() {
  return {"restart", named("time"),
          "Restart the controller this long after bus-off. The wait doubles, up to 10s, while it goes off again."};
}
Key play_key() { return {"play", named("file"), "A candump log to play in real time."}; }
Key loop_key() { return {"loop", named("flag"), "Play the log again each time it ends."}; }

const Shape& setup_shape() {
  static const Shape shape = map({
      {"vcan", named("flag"), "Create the interface as a vcan if it does not exist."},
      {"sample_point", named("number"), "Such as 0.875. Default: the kernel's choice."},
      {"data_sample_point", named("number"), "The same for the FD data phase."},
      {"listen_only", named("flag"), "Neither transmit nor acknowledge."},
      {"one_shot", named("flag"), "Try each frame once. A frame that loses arbitration or meets an error is lost."},
      {"berr_reporting", named("flag"), "Report each bus error, which most kinds of `canroute_bus_errors_total` need."},
      {"termination", named("integer"),
       "The adapter's switchable terminating resistor in ohms, such as 120. 0 is off."},
      {"kernel_restart", named("time"),
       "The driver's own restart-ms; 0 turns it off. Where the driver has none, the gateway does the restart."},
      {"reset_when_stalled", named("flag"),
       "Take the link down and up to discard old frames that nobody acknowledges. Default `true`."},
  });
  return shape;
}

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
      {"kind", words(fault_kinds()), "No node acknowledges, each frame we send is hit, or each frame we receive is.",
       kRequired},
      {"at", named("time"), "When it begins, from the start of the port. Default 0."},
      {"for", named("time"), "How long it lasts.", kRequired},
  });
  return shape;
}

LinkSetup read_setup(const Value& value) {
  LinkSetup setup;
  if (!value.is_map()) return setup;
  const Fields fields(value, setup_shape(), "'setup'");
  const auto read_point = [&](std::string_view key, std::optional<double>& target) {
    fields.read(key, [&](const Value& point) {
      if (point.number() < 0.5 || point.number() >= 1)
        point.fail("a sample point is from 0.5 to below 1; write 87.5 % as 0.875");
      target = point.number();
    });
  };
  read_point("sample_point", setup.sample_point);
  read_point("data_sample_point", setup.data_sample_point);
  fields.read_flag("vcan", setup.create_vcan);
  fields.read_flag("reset_when_stalled", setup.reset_when_stalled);
  fields.read("listen_only", [&](const Value& mode) { setup.listen_only = mode.flag(); });
  fields.read("one_shot", [&](const Value& mode) { setup.one_shot = mode.flag(); });
  fields.read("berr_reporting", [&](const Value& mode) { setup.berr_reporting = mode.flag(); });
  fields.read("termination", [&](const Value& ohms) { setup.termination = ohms.whole<std::uint16_t>(0, UINT16_MAX); });
  fields.read("kernel_restart",
              [&](const Value& delay) { setup.kernel_restart = delay.time() == 0s ? 0s : delay.time(1ms); });
  return setup;
}

std::string read_interface(const Value& value) {
  const std::string& name = value.text();
  if (name.empty() || name.size() > 15 || name.find_first_of("/: \t") != std::string::npos || printable(name) != name) {
    value.fail(
        fmt::format("{} is not an interface's name; write it like can0, in at most 15 characters", in_quotes(name)));
  }
  return name;
}

PlaySettings read_play(const Fields& fields) {
  PlaySettings play;
  fields.read("play", [&](const Value& file) {
    const auto path = file.input_file();
    auto& recording = file.source().recordings[path];
    if (!recording) recording = read_recording(path);
    play.recording = recording;
  });
  fields.read_flag("loop", play.loops);
  if (play.loops && !fields.has("play")) fields["loop"].fail("'loop' needs a log to 'play'");
  return play;
}

TransportSettings read_socketcan(const Fields& fields, PortPlan& port) {
  SocketCanSettings settings;
  fields.read("interface", [&](const Value& name) { settings.interface = read_interface(name); });
  read_bus(fields, settings.bus);
  fields.read("echo", [&](const Value& echo) {
    settings.echo = static_cast<SocketCanSettings::Echo>(echo.choice({"auto", "trust", "ignore"}));
  });
  fields.read("setup", [&](const Value& setup) {
    if (setup.is_map() || setup.flag()) settings.setup = read_setup(setup);
  });
  fields.read("restart", [&](const Value& delay) { settings.restart = delay.time(1ms); });
  fields.read("accept", [&](const Value& ids) {
    if (settings.accept.emplace(ids.ids()).patterns().size() > kMaxKernelFilters) {
      ids.fail(fmt::format("this needs more than the kernel's {} filters; use wider masks", kMaxKernelFilters));
    }
  });
  if (settings.setup && settings.setup->listen_only == true) port.read_only = true;
  settings.transmits = !port.read_only;
  if (settings.setup && settings.restart && settings.setup->kernel_restart > 0s) {
    fields["restart"].fail("'restart' and 'kernel_restart' exclude each other; keep one");
  }
  return settings;
}

TransportSettings read_serial(const Fields& fields, PortPlan& port) {
  SerialSettings settings;
  fields.read("device", [&](const Value& device) { settings.device = device.path(); });
  fields.read("baud", [&](const Value& baud) {
    std::vector<std::string> speeds;
    for (const std::uint32_t speed : serial_speeds()) speeds.push_back(std::to_string(speed));
    settings.baud = baud.parse(parse_bitrate);
    if (std::ranges::count(speeds, std::to_string(settings.baud)) == 0)
      baud.fail("a serial line runs at one of: " + join(speeds));
  });
  read_bus(fields, settings.session.far_bus);
  fields.read_flag("listen_only", settings.session.listen_only);
  if (settings.session.listen_only) port.read_only = true;
  fields.read("bit_timing", [&](const Value& registers) {
    const std::string_view digits = registers.text();
    settings.session.bit_timing = digits.substr(same_word(digits.substr(0, 2), "0x") ? 2 : 0);
    const std::size_t size = settings.session.bit_timing.size();
    if (size < 4 || size > 16 || !all_hex(settings.session.bit_timing))
      registers.fail("write the 4 to 16 hex digits that follow the adapter's s command, such as \"8B2F\"");
    if (!fields.has("bitrate")) registers.fail("'bit_timing' needs 'bitrate' too, by which frames are paced");
  });
  check_slcan_rates(fields, settings.session);
  return settings;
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

TransportSettings read_simulated(const Fields& fields, PortPlan& /*port*/) {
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
  return settings;
}

TransportSettings read_log(const Fields& fields, PortPlan& port) {
  LogSettings settings{.interface = port.name};
  port.queue = {16384, 10s};  // Flash storage pauses for seconds, and a late line harms nothing.
  if (!fields.has("record") && !fields.has("play"))
    fields.value().fail("a log port needs a file to 'record' or to 'play'");
  fields.read("record", [&](const Value& file) { settings.record = file.path(); });
  fields.read("interface", [&](const Value& name) { settings.interface = read_interface(name); });
  fields.read("max_size", [&](const Value& size) { settings.max_size = size.size(1024, std::uint64_t{1} << 40U); });
  fields.read_integer("keep", settings.keep, 0, 1000);
  settings.play = read_play(fields);
  if (fields.has("play") && settings.record == fields["play"].path())
    fields["record"].fail("this is the file that is played; record to another");
  return settings;
}

}  // namespace

void read_bus(const Fields& fields, BusSettings& bus) {
  fields.read("bitrate", [&](const Value& rate) { bus.rates.nominal = rate.parse(parse_bitrate); });
  fields.read("data_bitrate", [&](const Value& rate) {
    bus.rates.data = rate.parse(parse_bitrate);
    if (!fields.has("bitrate") && !bus.rates.known()) rate.fail("'data_bitrate' needs 'bitrate' too");
    if (bus.rates.data < bus.rates.nominal) rate.fail("the data phase cannot be slower than 'bitrate'");
  });
  fields.read_integer("in_flight", bus.in_flight, 1, kMaxInFlight);
}

void check_slcan_rates(const Fields& fields, const SessionOptions& session) {
  fields.read("bitrate", [&](const Value&) { slcan_rate_commands(session.far_bus.rates, session.bit_timing); });
}

PortType socketcan_type() {
  return {"A Linux CAN interface. It may be missing or down at the start.",
          {
              {"interface", named("text"), "Such as can0.", kRequired},
              {"bitrate", named("bit rate"), "Declares the rate where the driver reports none. With `setup`, sets it."},
              data_bitrate_key(),
              {"in_flight", named("integer"), "Frames that may be in the kernel at once, from 1 to 32. Default 2."},
              {"echo", words({"auto", "trust", "ignore"}),
               "Whether a transmit echo means that the frame is on the wire. Default `auto`."},
              {"setup", either(named("flag"), setup_shape()),
               "Bring the link up, with the rates and modes that the port names; all else stays. Needs CAP_NET_ADMIN."},
              restart_key(),
              {"accept", one_or_list(named("ids")),
               "Have the kernel pass only these ids. The port then has no echoes and no bus load."},
          },
          read_socketcan};
}

PortType serial_type() {
  return {
      "A USB or serial SLCAN adapter. It may be unplugged at any time.",
      {
          {"device", named("file"), "Such as /dev/ttyACM0. A name under /dev/serial/by-id survives a replug.",
           kRequired},
          {"baud", named("integer"), "The speed of the serial line, which most USB adapters ignore. Default 115200."},
          {"bitrate", named("bit rate"),
           "Sets the adapter's rate, and paces what is sent to it. A rate such as 33.3k or 83.3k is set by raw bit "
           "timing."},
          data_bitrate_key(),
          {"bit_timing", named("text"),
           "The hex digits of the `s` command. Default: computed for an SJA1000 at 16 MHz."},
          {"listen_only", named("flag"),
           "Open the channel with `L`, so that the adapter neither transmits nor acknowledges."},
          {"in_flight", named("integer"), "Frames that may be in the adapter at once. Default 2."},
      },
      read_serial};
}

PortType simulated_type() {
  return {"A bus inside the process, with exact wire time, arbitration and error counters.",
          {
              {"bitrate", named("bit rate"), "Default 500k."},
              data_bitrate_key(),
              {"in_flight", named("integer"), "The depth of the simulated controller's FIFO. Default 1."},
              play_key(),
              loop_key(),
              {"nodes", list(node_shape()), "Other nodes on the bus, each with one periodic frame."},
              {"faults", list(fault_shape()), "Disturbances of the gateway's controller."},
              restart_key(),
          },
          read_simulated};
}

PortType log_type() {
  return {"Records a candump log, plays one, or both. Its queue defaults to 16384 frames and 10s.",
          {
              {"record", named("file"), "Append to this file. Older ones become FILE.1, FILE.2 and so on."},
              {"max_size", named("size"), "The size at which the file is rotated. Default 100MiB."},
              {"keep", named("integer"), "Older files to keep. Default 4."},
              {"interface", named("text"), "The name in each line. Default: the port's."},
              play_key(),
              loop_key(),
          },
          read_log};
}

}  // namespace canroute
