// Reads a port of type `serial`.

#include "config/ports/shared_keys.h"
#include "text/units.h"
#include "transports/carriers/serial_line.h"
#include "transports/serial/serial_port.h"

namespace canroute {
namespace {

using namespace shapes;

PortDefinition read_serial(const Fields& fields, PortPlan& port) {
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
    settings.session.bit_timing = digits.substr(equals_ignoring_case(digits.substr(0, 2), "0x") ? 2 : 0);
    const std::size_t size = settings.session.bit_timing.size();
    if (size < 4 || size > 16 || !all_hex(settings.session.bit_timing))
      registers.fail("write the 4 to 16 hex digits that follow the adapter's s command, such as \"8B2F\"");
    if (!fields.has("bitrate"))
      registers.fail("'bit_timing' needs 'bitrate' too, because the gateway paces frames by the bit rate");
  });
  check_client_options(fields, kSlcan, settings.session);
  return define_port(settings);
}

}  // namespace

PortType serial_type() {
  return {
      "serial",
      "A USB or serial SLCAN adapter. It may be unplugged at any time.",
      {
          {"device", named("file"), "Such as /dev/ttyACM0. A name under /dev/serial/by-id survives a replug.",
           kRequired},
          {"baud", named("integer"), "The speed of the serial line, which most USB adapters ignore. Default 115200."},
          {"bitrate", named("bit rate"),
           "Sets the adapter's bit rate, and paces the frames sent to the adapter. A rate such as 33.3k or 83.3k is "
           "set through raw bit timing."},
          data_bitrate_key(),
          {"bit_timing", named("text"),
           "The hex digits of the `s` command. Default: computed for an SJA1000 at 16 MHz."},
          {"listen_only", named("flag"),
           "Open the channel with `L`, so that the adapter neither transmits nor acknowledges."},
          {"in_flight", named("integer"), "Frames that may be in the adapter at once. Default 2."},
          transmit_buffers_key(),
      },
      read_serial,
      {{.name = "serial", .key = "device", .target = Scheme::Target::kDevice}},
      {{"/dev/ttyACM0", "an SLCAN adapter; also serial://PATH"}}};
}

}  // namespace canroute
