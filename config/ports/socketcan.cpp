// Reads a port of type `socketcan`.
#include <fmt/core.h>

#include "config/ports/shared_keys.h"
#include "transports/socketcan/socketcan_port.h"

namespace canroute {
namespace {

using namespace shapes;

constexpr std::size_t kMaxKernelFilters = 512;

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
       "The driver's own restart-ms; 0 turns it off. If the driver does not support it, the gateway restarts the "
       "controller."},
      {"reset_when_stalled", named("flag"),
       "Take the link down and up to discard old frames that nobody acknowledges. Default `true`."},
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

PortDefinition read_socketcan(const Fields& fields, PortPlan& port) {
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
  return define_port(settings);
}

}  // namespace

PortType socketcan_type() {
  return {"socketcan",
          "A Linux CAN interface. It may be missing or down at the start.",
          {
              {"interface", named("text"), "Such as can0.", kRequired},
              {"bitrate", named("bit rate"),
               "The bit rate, for a driver that does not report it. With `setup`, the gateway sets this rate on the "
               "interface."},
              data_bitrate_key(),
              {"in_flight", named("integer"), "Frames that may be in the kernel at once, from 1 to 32. Default 2."},
              transmit_buffers_key(),
              {"echo", words({"auto", "trust", "ignore"}),
               "Whether a transmit echo means that the frame is on the wire. Default `auto`."},
              {"setup", either(named("flag"), setup_shape()),
               "Bring the link up with the bit rates and modes given for this port, and leave its other settings "
               "unchanged. Needs CAP_NET_ADMIN."},
              restart_key(),
              {"accept", one_or_list(named("ids")),
               "Let the kernel pass only these ids. The port then gets no transmit echoes, and cannot measure the bus "
               "load."},
          },
          read_socketcan,
          {{.name = "socketcan", .key = "interface", .target = Scheme::Target::kInterface}},
          {{"can0", "a SocketCAN interface"}}};
}

}  // namespace canroute
