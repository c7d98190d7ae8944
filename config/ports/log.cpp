// Reads a port of type `log`.

#include "config/ports/shared_keys.h"
#include "rules/match.h"
#include "transports/log/log_port.h"

namespace canroute {
namespace {

using namespace shapes;

const Shape& trigger_shape() {
  static const Shape shape = map({
      {"before", named("time"), "How much time before a trigger is written. Default 10s."},
      {"after", named("time"), "How much time after a trigger is written. Default 5s."},
      {"memory", named("size"), "The most memory for buffered frames. A frame takes 88 bytes. Default 4MiB."},
      {"id", one_or_list(named("ids")), "A frame with one of these ids is a trigger."},
      {"data", named("bytes"),
       "A frame whose payload starts with this pattern is a trigger. With `id`, both must hold."},
      {"bus_off", named("flag"), "Any port's bus-off is a trigger."},
      {"missed_deadline", named("flag"), "Any rule's missed `deadline` is a trigger."},
  });
  return shape;
}

TriggerSettings read_trigger(const Value& value) {
  TriggerSettings trigger;
  if (!value.is_map()) return trigger;
  const Fields fields(value, trigger_shape(), "'trigger'");
  fields.read_time("before", trigger.before);
  fields.read_time("after", trigger.after);
  fields.read("memory", [&](const Value& size) { trigger.memory = size.size(64U << 10U, 1U << 30U); });
  fields.read_flag("bus_off", trigger.bus_off);
  fields.read_flag("missed_deadline", trigger.missed_deadline);
  Match match;
  fields.read("id", [&](const Value& ids) { match.ids = ids.ids(); });
  fields.read("data", [&](const Value& data) { match.data = {DataPattern::parse(data.text())}; });
  if (fields.has("id") || fields.has("data"))
    trigger.frame = [match](const Frame& frame) { return match.matches(frame, 0); };
  return trigger;
}

PortDefinition read_log(const Fields& fields, PortPlan& port) {
  LogSettings settings{.interface = port.name};
  port.queue = {16384, 10s};  // Flash storage can stall for seconds, and a late log line does no harm.
  if (!fields.has("record") && !fields.has("play"))
    fields.value().fail("a log port needs a file to 'record' or to 'play'");
  fields.read("record", [&](const Value& file) { settings.record = file.path(); });
  fields.read("interface", [&](const Value& name) { settings.interface = read_interface(name); });
  fields.read("max_size", [&](const Value& size) { settings.max_size = size.size(1024, std::uint64_t{1} << 40U); });
  fields.read_integer("keep", settings.keep, 0, 1000);
  fields.read_flag("error_frames", settings.error_frames);
  fields.read("trigger", [&](const Value& trigger) {
    if (trigger.is_map() || trigger.flag()) settings.trigger = read_trigger(trigger);
  });
  refuse_unless(fields.has("record"), fields, {"trigger", "error_frames"}, "'record'");
  settings.play = read_play(fields);
  if (fields.has("play") && settings.record == fields["play"].path())
    fields["record"].fail("'record' and 'play' name the same file; record to another file");
  return define_port(settings);
}

}  // namespace

PortType log_type() {
  return {
      "log",
      "Records a candump log, plays a recording, or both. Its queue defaults to 16384 frames and 10s.",
      {
          {"record", named("file"), "Append to this file. Rotated files are named FILE.1, FILE.2 and so on."},
          {"max_size", named("size"), "The size at which the file is rotated. Default 100MiB."},
          {"keep", named("integer"), "How many rotated files to keep. Default 4."},
          {"interface", named("text"), "The interface name in each recorded line. Default: the port's name."},
          {"error_frames", named("flag"), "Also record the error frames of the ports that are routed to this port."},
          {"trigger", either(named("flag"), trigger_shape()),
           "Make the port a flight recorder, which keeps the last seconds in memory and writes only the frames around "
           "a trigger. `canroute trigger PORT` is always a trigger."},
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
