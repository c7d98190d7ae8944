// Reads the keys that every port has, and calls the reader of the port's type.
#include "config/ports/port.h"

#include <fmt/core.h>

#include "config/files.h"
#include "config/ports/types.h"
#include "config/signals/sources.h"

namespace canroute {
namespace {

using namespace shapes;

constexpr std::size_t kMaxWatched = 64;

const Shape& queue_shape() {
  static const Shape shape = map({
      {"size", named("integer"),
       "How many frames may wait, for each peer. A full queue drops its least urgent frame. Default 2048."},
      {"max_age", named("time"), "A frame older than this is dropped, not sent. Default 1s."},
  });
  return shape;
}

const Shape& ingress_shape() {
  static const Shape shape = map({
      {"rate", named("rate"), "The average rate that is accepted.", kRequired},
      {"burst", named("integer"),
       "Frames that may come at once. Default: a tenth of a second's worth, and at least 1."},
      {"per_id", named("flag"), "Limit each id on its own, so that a babbling node does not crowd out the others."},
  });
  return shape;
}

const Shape& watch_shape() {
  static const Shape shape = map({
      {"ids", one_or_list(named("id")), "Export the age of these ids, to notice a silent node. At most 64."},
      {"signals", one_or_list(named("text")),
       "Export these DBC signals as gauges, each as `Message.Signal`, or for one J1939 sender as "
       "`Message@0x00.Signal`. At most 64."},
  });
  return shape;
}

std::vector<std::string> type_names() {
  std::vector<std::string> names;
  for (const PortType& type : port_types()) names.emplace_back(type.name);
  return names;
}

struct DeclaredType {
  const PortType& type;
  Shape shape;
};

const std::vector<DeclaredType>& declared_types() {
  static const std::vector<DeclaredType> types = [] {
    const Shape common = map({
        {"type", words(type_names()), "The kind of port.", kRequired},
        {"dbc", one_or_list(named("file")), "The databases that describe this port's frames."},
        {"ignore_markers", one_or_list(named("text")),
         "Signals in which every raw value is a measurement, and none means \"not available\" or \"error\". Each is "
         "`Message.Signal`, or `Message` for all of its signals."},
        {"dbc_node", named("text"),
         "The node in those databases that is this gateway, so that `analyze` does not count its messages twice. "
         "Default `Gateway`."},
        {"queue", queue_shape(), "The transmit queue."},
        {"read_only", named("flag"), "Never transmit a frame, whatever a rule or script asks."},
        {"rate_limit", either(named("rate"), ingress_shape()),
         "Drop received frames that exceed this rate. The limit applies to each peer separately."},
        {"watch", watch_shape(), "Ids and signals to export as metrics."},
    });
    std::vector<DeclaredType> declared;
    for (const PortType& type : port_types()) declared.push_back({type, extend(common, type.keys)});
    return declared;
  }();
  return types;
}

void ignore_markers(const Value& name, std::vector<Message>& messages) {
  const auto parts = split(name.text(), '.');
  const auto message = std::ranges::find(messages, parts.front(), &Message::name);
  if (parts.size() > 2) name.fail("write Message.Signal, or Message for all of its signals");
  if (message == messages.end())
    name.fail("unknown message " + in_quotes(parts.front()) + suggestion(parts.front(), Database(messages).names()));
  if (parts.size() == 2 && message->find_signal(parts[1]) == nullptr)
    name.fail("unknown signal " + in_quotes(parts[1]) + suggestion(parts[1], message->signal_names()));
  for (Signal& signal : message->signals) {
    if (parts.size() == 1 || signal.name == parts[1]) signal.ignore_markers();
  }
}

std::shared_ptr<const Database> read_databases(const Value& files, const Fields& fields) {
  std::vector<Message> messages;
  for (const Value& file : files.some()) {
    const auto path = file.input_file();
    auto& cache = file.source().databases;
    if (!cache.contains(path)) {
      cache[path] = file.here([&] { return read_dbc_file(path, [&](const std::string& flaw) { file.warn(flaw); }); });
    }
    messages.insert(messages.end(), cache[path].begin(), cache[path].end());
  }
  fields.read("ignore_markers", [&](const Value& names) {
    files.source().files_read += names.node().canonical();
    for (const Value& name : names.each()) name.attempt([&] { ignore_markers(name, messages); });
  });
  return std::make_shared<Database>(std::move(messages));
}

void read_ingress_limit(const Value& value, PortPlan& port) {
  const auto fields = value.is_map() ? std::optional<Fields>({value, ingress_shape(), "'rate_limit'"}) : std::nullopt;
  Rate rate{(fields ? (*fields)["rate"] : value).rate()};
  rate.burst = static_cast<std::uint32_t>(std::max<std::int64_t>(100ms / rate.interval, 1));
  if (fields) {
    fields->read_integer("burst", rate.burst, 1, 10'000);
    fields->read_flag("per_id", port.limit_each_id);
  }
  port.ingress_limit = rate;
}

template <typename Read>
void read_watch_list(const Fields& fields, std::string_view key, Read read) {
  fields.read(key, [&](const Value& list) {
    if (list.each().size() > kMaxWatched) list.fail(fmt::format("a port watches at most {} {}", kMaxWatched, key));
    for (const Value& item : list.each()) item.attempt([&] { read(item); });
  });
}

void read_watch(const Value& value, PortPlan& port) {
  const Fields fields(value, watch_shape(), "'watch'");
  read_watch_list(fields, "ids", [&](const Value& item) {
    if (std::ranges::count(port.watched_ids, item.id()) > 0) item.fail("this id is listed twice");
    port.watched_ids.push_back(item.id());
  });
  read_watch_list(fields, "signals", [&](const Value& item) {
    if (!port.database) item.fail("watching a signal needs the port's 'dbc'");
    SignalSource source = find_signal_source(port, item.text());
    if (std::ranges::count(port.watched_signals, source.text(), &SignalSource::text) > 0)
      item.fail("this signal is listed twice");
    port.watched_signals.push_back(std::move(source));
  });
}

const DeclaredType& type_of(const Value& value) {
  const std::vector<std::string> names = type_names();
  if (!value.is_map()) value.fail("a port is written like {type: socketcan, interface: can0}");
  for (const auto& [key, type] : value.entries()) {
    if (key.is_word("type")) return declared_types()[type.choice(names)];
  }
  for (const auto& entry : value.entries()) {
    const std::string& key = entry.first.text();
    if (suggestion(key, {"type"}).starts_with("; did"))
      entry.first.fail("unknown key " + in_quotes(key) + "; did you mean 'type'?");
  }
  value.fail("this port needs 'type', one of: " + join(names));
}

}  // namespace

std::vector<Key> port_shapes() {
  std::vector<Key> result;
  result.reserve(port_types().size());
  for (const DeclaredType& type : declared_types()) result.push_back({type.type.name, type.shape, type.type.help});
  return result;
}

PortPlan read_port(const std::string& name, const Value& value, std::string& databases_read) {
  const DeclaredType& type = type_of(value);
  const Fields fields(value, type.shape, fmt::format("a {} port", type.type.name));
  std::string& files_read = value.source().files_read;
  PortPlan port{.name = name, .type = type.type.name};
  files_read.clear();
  fields.read("dbc", [&](const Value& files) { port.database = read_databases(files, fields); });
  if (!fields.has("dbc"))
    fields.read("ignore_markers", [](const Value& names) { names.fail("this needs the port's 'dbc'"); });
  if (!files_read.empty()) databases_read += name + files_read;
  if (!fields.has("watch")) files_read.clear();  // A changed DBC file alone must not restart the port.

  fields.read_flag("read_only", port.read_only);
  value.attempt([&] { port.definition = type.type.read(fields, port); });
  fields.read("queue", [&](const Value& queue) {
    const Fields limits(queue, queue_shape(), "'queue'");
    limits.read_integer("size", port.queue.size, 1, 262'144);
    limits.read_time("max_age", port.queue.max_age, 1us);
  });
  fields.read("dbc_node", [&](const Value& node) { port.dbc_node = node.text(); });
  fields.read("rate_limit", [&](const Value& limit) { read_ingress_limit(limit, port); });
  fields.read("watch", [&](const Value& watch) { read_watch(watch, port); });
  port.fingerprint = value.node().canonical() + files_read;
  return port;
}

}  // namespace canroute
