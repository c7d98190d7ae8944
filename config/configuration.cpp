#include "config/configuration.h"

#include <fmt/core.h>
#include <sys/un.h>

#include "config/configuration_tests.h"
#include "config/files.h"
#include "config/included_files.h"
#include "config/isotp/entry.h"
#include "config/lint.h"
#include "config/offload.h"
#include "config/ports/conflicts.h"
#include "config/ports/port.h"
#include "config/ports/shared_keys.h"
#include "signals/markers.h"

namespace canroute {
namespace {

using namespace shapes;

constexpr std::size_t kMaxPorts = 1024;

const Shape& monitor_shape() {
  static const Shape shape = map({
      {"listen", named("address"), "Default 127.0.0.1:11898."},
      {"allow", one_or_list(named("network")), "Only clients from these networks may connect."},
      {"frames", named("flag"),
       "Also serve payloads, in the id tables and to `canroute dump`. Default: only if `listen` is a loopback "
       "address."},
      {"token_file", named("file"), "A file with the token that a client must send to see payloads."},
      {"protect_all", named("flag"),
       "Require the token for every HTTP path, because `/metrics` shows the values of watched signals. Default "
       "`false`."},
  });
  return shape;
}

const Shape& control_shape() {
  static const Shape shape = map({
      {"socket", named("file"), "The path of the socket. The gateway's user and group may connect to it.", kRequired},
  });
  return shape;
}

const Shape& realtime_shape() {
  static const Shape shape = map({
      {"priority", named("integer"), "Run the forwarding thread under SCHED_FIFO at this priority, from 1 to 99."},
      {"cpus", one_or_list(named("range")), "Pin the forwarding thread to these processors."},
      {"lock_memory", named("flag"), "Keep the process from being paged out."},
      {"busy_poll", named("flag"), "Poll instead of sleeping. This gives the lowest latency, and uses a whole core."},
  });
  return shape;
}

const Shape& analysis_shape() {
  static const Shape shape = map({
      {"processing", named("time"),
       "The longest time that the gateway needs to wake up and forward a frame. Default 200us."},
      {"tunnel", named("time"), "The longest one-way delay of a tunnel. Default 2ms."},
  });
  return shape;
}

const Shape& own_signal_shape() {
  static const Shape shape = extend(
      map(bit_field_keys()),
      {
          {"type", words({"unsigned", "signed", "float"}), "Default `unsigned`."},
          {"factor", named("number"), "The physical value is raw * factor + offset. Default 1."},
          {"offset", named("number"), "Default 0."},
          {"unit", named("text"), "The unit, such as `km/h`, for `convert_units`."},
          {"markers", words({"j1939", "nmea2000"}),
           "The signal's highest raw values mean \"not available\" and \"error\", as this protocol defines them."},
      });
  return shape;
}

std::optional<MonitorSettings> read_monitor(const Value& value) {
  MonitorSettings monitor;
  if (!value.is_map()) {
    if (value.is_word("off") || value.is_word("false") || value.is_word("no")) return std::nullopt;
    value.fail("write 'monitor: off', or 'monitor: {listen: 127.0.0.1:11898}'");
  }
  const Fields fields(value, monitor_shape(), "'monitor'");
  fields.read("listen", [&](const Value& address) { monitor.listen = Endpoint::parse(address.text(), kMonitorPort); });
  monitor.address_given = fields.has("listen");
  monitor.frames = monitor.listen.is_loopback();
  fields.read_flag("frames", monitor.frames);
  monitor.allow = read_allow(fields);
  fields.read("token_file", [&](const Value& file) {
    monitor.token = trim(file.file_text());
    const auto is_visible = [](char letter) { return letter > ' ' && letter < 0x7F; };
    if (monitor.token.size() < 8 || monitor.token.size() > 512 || !std::ranges::all_of(monitor.token, is_visible)) {
      file.fail("the token must be one word of 8 to 512 ASCII characters; make one with 'openssl rand -hex 16'");
    }
  });
  fields.read("protect_all", [&](const Value& flag) {
    monitor.protect_all = flag.flag();
    if (flag.flag() && !fields.has("token_file")) flag.fail("'protect_all' needs a 'token_file'");
  });
  return monitor;
}

void warn_of_unprotected_values(const Value& monitor, const Configuration& configuration) {
  if (!configuration.monitor || configuration.monitor->token.empty() || configuration.monitor->protect_all.has_value())
    return;
  const Plan& plan = configuration.plan;
  const bool watches =
      std::ranges::any_of(plan.ports, [](const PortPlan& port) { return !port.watched_signals.empty(); });
  const auto is_scripted = [](const RoutePlan& route) { return std::ranges::any_of(route.rules, &RulePlan::scripted); };
  const bool has_scripts =
      std::ranges::any_of(plan.routes, is_scripted) || std::ranges::any_of(plan.isotp, is_scripted, &IsoTpPlan::route);
  if (!watches && !has_scripts) return;
  monitor.warn(fmt::format(
      "/metrics gives {} to anyone who reaches the monitor, without the token; set 'protect_all: true' and give your "
      "scrapers the token, or set 'protect_all: false' to accept that",
      watches ? "the values of watched signals" : "the gauges and counters of scripts"));
}

RealtimeSettings read_realtime(const Value& value) {
  const Fields fields(value, realtime_shape(), "'realtime'");
  RealtimeSettings realtime;
  fields.read("priority", [&](const Value& priority) { realtime.priority = priority.whole<int>(1, 99); });
  fields.read("cpus", [&](const Value& cpus) {
    for (const Value& item : cpus.some()) {
      for (auto [cpu, last] = item.range(0, 1023); cpu <= last; ++cpu) realtime.cpus.push_back(cpu);
    }
  });
  fields.read_flag("lock_memory", realtime.lock_memory);
  fields.read_flag("busy_poll", realtime.busy_poll);
  if (realtime.busy_poll && realtime.priority && realtime.cpus.empty()) {
    value.warn(
        "'busy_poll' with 'priority' starves every other task on its processor; give the forwarding thread its own "
        "processor with 'cpus'");
  }
  return realtime;
}

Signal read_own_signal(const std::string& name, const Value& value) {
  const Fields fields(value, own_signal_shape(), "a signal");
  Signal signal{name, read_bit_field(fields, kLongestMessage)};
  if (fields.has("type"))
    signal.type = static_cast<Signal::Type>(fields["type"].choice({"unsigned", "signed", "float"}));
  if (fields.has("factor")) signal.factor = fields["factor"].number();
  if (fields.has("offset")) signal.offset = fields["offset"].number();
  if (signal.factor == 0) fields["factor"].fail("the factor cannot be 0");
  if (signal.type == Signal::Type::kFloat && signal.field.length != 32 && signal.field.length != 64)
    fields["length"].fail("a float has 32 or 64 bits");
  if (fields.has("unit")) signal.unit = fields["unit"].text();
  find_markers(signal, fields.has("markers")
                           ? static_cast<MarkerConvention>(1 + fields["markers"].choice({"j1939", "nmea2000"}))
                           : MarkerConvention::kNone);
  return signal;
}

template <typename Read>
void read_list(const Fields& fields, std::string_view key, Read read) {
  fields.read(key, [&](const Value& list) {
    if (list.is_null()) return;
    if (!list.is_list()) list.fail(fmt::format("'{}' is a list: put a dash in front of each item", key));
    for (const Value& item : list.each()) item.attempt([&] { read(item); });
  });
}

Configuration read_configuration(const Value& root) {
  const Fields fields(root, configuration_shape(), "the configuration");
  Configuration configuration;
  Plan& plan = configuration.plan;
  fields.read("version", [](const Value& version) {
    if (version.text() != "1") version.fail("this canroute reads version 1; upgrade it, or remove the key");
  });
  fields.read("monitor", [&](const Value& monitor) { configuration.monitor = read_monitor(monitor); });
  fields.read("control", [&](const Value& control) {
    const Value socket = Fields(control, control_shape(), "'control'")["socket"];
    configuration.control_socket = socket.path();
    if (configuration.control_socket.native().size() >= sizeof(sockaddr_un::sun_path))
      socket.fail(fmt::format("this path is too long for a Unix socket; use at most {} bytes",
                              sizeof(sockaddr_un::sun_path) - 1));
  });
  fields.read("realtime", [&](const Value& realtime) { configuration.realtime = read_realtime(realtime); });

  fields.read("analysis", [&](const Value& analysis) {
    const Fields allowances(analysis, analysis_shape(), "'analysis'");
    allowances.read_time("processing", plan.allowances.processing);
    allowances.read_time("tunnel", plan.allowances.tunnel);
  });

  std::string shared_fingerprint;
  std::vector<Value> port_values;
  const auto ports = fields["ports"].entries();
  if (ports.empty() || ports.size() > kMaxPorts)
    fields["ports"].fail(fmt::format("a configuration must have from 1 to {} ports", kMaxPorts));
  for (const auto& entry : ports) {
    // A port with errors keeps its name, so that the routes that use it do not also report an unknown port.
    PortPlan& port = plan.ports.emplace_back(PortPlan{.name = entry.first.text()});
    port_values.push_back(entry.second);
    entry.first.attempt([&] { port = read_port(entry.first.name(), entry.second, shared_fingerprint); });
  }

  std::map<std::string, Signal> own_signals;
  fields.read("signals", [&](const Value& signals) {
    shared_fingerprint += signals.node().canonical();
    for (const auto& entry : signals.entries()) {
      Signal& signal = own_signals[entry.first.text()] = Signal{.field = {0, 1}};
      entry.second.attempt([&] { signal = read_own_signal(entry.first.text(), entry.second); });
    }
  });
  RouteReader routes(plan, own_signals, std::to_string(std::hash<std::string>()(shared_fingerprint)));
  read_list(fields, "routes", [&](const Value& route) { routes.read_route(route); });
  read_list(fields, "periodic", [&](const Value& periodic) { routes.read_periodic(periodic); });
  std::vector<Value> isotp_values;
  read_list(fields, "isotp", [&](const Value& entry) { read_isotp_entry(isotp_values.emplace_back(entry), routes); });
  read_list(fields, "tests", [&](const Value& test) {
    configuration.tests.push_back(read_configuration_test(test, plan, configuration.tests.size() + 1));
  });
  fields.stop_if_errors();
  check_ports_together(plan, port_values, configuration.monitor);
  fields.read("monitor", [&](const Value& monitor) { warn_of_unprotected_values(monitor, configuration); });
  check_isotp_together(plan, isotp_values);
  warn_of_unsafe_routes(plan, routes.reaches(), root.source().diagnostics);
  warn_of_collisions(plan, routes.outputs(), root.source().diagnostics);
  find_detours(plan, routes.reaches());
  return configuration;
}

}  // namespace

const Shape& configuration_shape() {
  static const Shape shape = map({
      {"version", named("integer"), "The version of this format, which is 1. May be left out."},
      {"include", one_or_list(named("file")),
       "More configuration files, whose ports, routes and other lists are added to this one. A name may be a pattern, "
       "like `routes.d/*.yaml`."},
      {"environment", named("flag"),
       "Replace `${NAME}` and `${NAME:-default}` in values by environment variables. Default `false`."},
      {"control", control_shape(), "A Unix socket that takes commands: `reload`, `send`, `route` and `trigger`."},
      {"monitor", either(named("off"), monitor_shape()), "The HTTP server for metrics and status, or `off`."},
      {"realtime", realtime_shape(), "Scheduling of the forwarding thread."},
      {"ports", dictionary(named("port")), "The buses and tunnels, by the names that routes use.", kRequired},
      {"signals", dictionary(own_signal_shape()), "Signals that no DBC file describes, by the names that rules use."},
      {"routes", list(route_shape()),
       "The routes between ports. Every route from a port gets its own copy of each frame from that port."},
      {"periodic", list(periodic_shape()), "Frames that the gateway sends by itself."},
      {"isotp", list(isotp_shape()),
       "Diagnostic connections, which the gateway carries and filters as whole messages."},
      {"analysis", analysis_shape(), "The times that `canroute analyze` assumes for processing and for tunnels."},
      {"tests", list(configuration_test_shape()),
       "Tests that `canroute check` runs in virtual time. Each gives input frames and the expected output."},
  });
  return shape;
}

struct ConfigurationFile::Parts {
  Source source;
  std::optional<IncludedFiles> files;
};

ConfigurationFile::ConfigurationFile(const std::filesystem::path& path)
    : ConfigurationFile(read_text_file(path, kMaxConfigurationSize), path == "-" ? "(stdin)" : path.string(),
                        path.parent_path()) {}

ConfigurationFile::ConfigurationFile(const std::string& text, const std::string& name,
                                     const std::filesystem::path& folder)
    : parts_(std::make_unique<Parts>(Parts{{Diagnostics(name), folder}})) {
  diagnostics().attempt([&] { parts_->files.emplace(text, parts_->source); });
}

ConfigurationFile::~ConfigurationFile() = default;

Diagnostics& ConfigurationFile::diagnostics() { return parts_->source.diagnostics; }

std::optional<Configuration> ConfigurationFile::read() {
  std::optional<Configuration> configuration;
  if (!parts_->files) return std::nullopt;
  const Value root(parts_->files->root(), parts_->source);
  root.attempt([&] { configuration = read_configuration(root); });
  return diagnostics().errors() == 0 ? std::move(configuration) : std::nullopt;
}

}  // namespace canroute
