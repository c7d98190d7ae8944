// Reads a port of type `log`.

#include "config/ports/shared_keys.h"
#include "transports/log/log_port.h"

namespace canroute {
namespace {

using namespace shapes;

PortDefinition read_log(const Fields& fields, PortPlan& port) {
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
  return define_port(settings);
}

}  // namespace

PortType log_type() {
  return {"log",
          "Records a candump log, plays a recording, or both. Its queue defaults to 16384 frames and 10s.",
          {
              {"record", named("file"), "Append to this file. Older ones become FILE.1, FILE.2 and so on."},
              {"max_size", named("size"), "The size at which the file is rotated. Default 100MiB."},
              {"keep", named("integer"), "Older files to keep. Default 4."},
              {"interface", named("text"), "The name in each line that is recorded. Default: the port's."},
              play_key(),
              play_bus_key(),
              loop_key(),
          },
          read_log,
          {{.name = "record", .key = "record", .direction = Scheme::Direction::kOnlySends},
           {.name = "play", .key = "play", .direction = Scheme::Direction::kOnlyReceives}},
          {{"record://FILE", "write a candump log"}, {"play://FILE", "play a candump log, ASC, BLF, TRC or pcap"}}};
}

}  // namespace canroute
