#include "config/bridge.h"

#include <fmt/core.h>

#include <filesystem>
#include <map>

#include "can/id_set.h"
#include "config/ports/types.h"
#include "config/yaml_text.h"
#include "text/text.h"
#include "transports/protocols/protocol.h"

namespace canroute {
namespace {

struct BridgePort {
  std::string name;
  BridgeKeys keys;
  const Scheme* scheme = nullptr;
};

// `name` is the scheme, such as "udp". It is empty if the endpoint is written without a scheme.
BridgePort begin_port(std::string_view name, std::string_view target) {
  const Scheme::Target bare = target.starts_with('/') ? Scheme::Target::kDevice : Scheme::Target::kInterface;
  std::vector<std::string> names;
  for (const PortType& type : port_types()) {
    for (const Scheme& scheme : type.schemes) {
      if (name.empty() ? scheme.target == bare : equals_ignoring_case(scheme.name, name))
        return {std::string(scheme.name), {{{"type", std::string(type.name)}}}, &scheme};
      names.emplace_back(scheme.name);
    }
  }
  throw BadInput("unknown kind of endpoint " + in_quotes(name) + suggestion(name, names));
}

void add_tunnel_defaults(BridgePort& port, std::string_view target) {
  const Scheme& scheme = *port.scheme;
  if (scheme.protocol != kProtocols.front()) port.keys.set_default("protocol", scheme.protocol->name);
  const Endpoint endpoint = Endpoint::parse(target, scheme.protocol->default_port);
  if (scheme.add_defaults != nullptr) scheme.add_defaults(port.keys, endpoint);
}

BridgePort parse_endpoint(std::string_view text) {
  const std::size_t question = std::min(text.find('?'), text.size());
  std::string_view target = text.substr(0, question);
  const std::size_t separator = target.find("://");
  if (separator == std::string_view::npos && target.find(':') != std::string_view::npos && !target.starts_with('/')) {
    throw BadInput(fmt::format("{} needs a scheme in front, such as udp://{}", in_quotes(target), target));
  }
  if (separator == std::string_view::npos && (target.ends_with(".log") || target.find('@') != std::string_view::npos)) {
    throw BadInput(in_quotes(target) +
                   " is not an interface name; write play://FILE or record://FILE for a log, and 'can0?bitrate=500k' "
                   "for a bit rate");
  }
  if (separator == 0) throw BadInput(in_quotes(target) + " needs a scheme in front, such as udp");
  BridgePort port = begin_port(separator != std::string_view::npos ? target.substr(0, separator) : "", target);
  const Scheme& scheme = *port.scheme;
  if (separator != std::string_view::npos) target.remove_prefix(separator + 3);
  if (scheme.target == Scheme::Target::kInterface || scheme.target == Scheme::Target::kDevice)
    port.name = std::filesystem::path(target).filename().string();
  const std::string_view path_key = scheme.protocol != nullptr ? "bus" : scheme.path_key;
  std::string_view path;
  if (const std::size_t slash = target.find('/'); !path_key.empty() && slash != std::string_view::npos) {
    path = target.substr(slash + 1);
    target = target.substr(0, slash);
  }
  if (!target.empty() || scheme.target != Scheme::Target::kOptional) port.keys.pairs.emplace_back(scheme.key, target);
  if (!path.empty()) port.keys.pairs.emplace_back(path_key, path);
  for (const std::string_view pair :
       question < text.size() ? split(text.substr(question + 1), '&') : std::vector<std::string_view>()) {
    const std::size_t equals = std::min(pair.find('='), pair.size());
    const std::string_view value = equals < pair.size() ? pair.substr(equals + 1) : "true";
    if (pair.starts_with("name=")) {
      port.name = value;
    } else {
      port.keys.pairs.emplace_back(pair.substr(0, equals), value);
    }
  }
  if (scheme.protocol != nullptr) add_tunnel_defaults(port, target);
  port.name = as_port_name(port.name);
  return port;
}

std::string port_text(const BridgePort& port) {
  std::vector<std::string> pairs;
  std::map<std::string, std::vector<std::string>> inner;
  for (const auto& [key, value] : port.keys.pairs) {
    const std::size_t dot = key.find('.');
    std::vector<std::string> items;
    for (const std::string_view item : key == "allow" || key == "accept" || key == "dbc" || key == "play_bus"
                                           ? split(value, ',')
                                           : std::vector<std::string_view>{value}) {
      items.push_back(yaml_scalar(item));
    }
    (dot == std::string::npos ? pairs : inner[key.substr(0, dot)])
        .push_back(yaml_scalar(key.substr(dot + 1)) + ": " + (items.size() == 1 ? items[0] : "[" + join(items) + "]"));
  }
  for (const auto& [key, own] : inner) pairs.push_back(yaml_scalar(key) + ": {" + join(own) + "}");
  return fmt::format("  {}: {{{}}}\n", yaml_scalar(port.name), join(pairs));
}

struct BridgeEnds {
  std::vector<std::string> from;
  std::vector<std::string> to;
  std::size_t logs = 0;  // How many ports in `from` play a log.
};

// A log endpoint either plays or records, so it is only a source or only a destination.
BridgeEnds ends_of(const std::vector<BridgePort>& ports, bool one_way) {
  BridgeEnds ends;
  for (const BridgePort& port : ports) {
    const bool is_first = &port == ports.data();
    const Scheme::Direction direction = port.scheme->direction;
    if (direction != Scheme::Direction::kOnlySends && (!one_way || is_first)) {
      ends.from.push_back(port.name);
      if (direction == Scheme::Direction::kOnlyReceives) ++ends.logs;
    }
    if (direction != Scheme::Direction::kOnlyReceives && (!one_way || !is_first)) ends.to.push_back(port.name);
  }
  return ends;
}

std::vector<std::string> route_ends(const BridgeEnds& ends) {
  std::vector<std::string> from;
  std::vector<std::string> to;
  std::ranges::transform(ends.from, std::back_inserter(from), yaml_scalar);
  std::ranges::transform(ends.to, std::back_inserter(to), yaml_scalar);
  if (from.empty() || to.empty())
    throw BadInput("these endpoints leave nothing to forward; give at least one source of frames and one destination");
  if (from == to) return {fmt::format("  - between: [{}]\n", join(from))};
  std::vector<std::string> routes;
  for (const std::string& source : from) {
    std::vector<std::string> others = to;
    std::erase(others, source);
    if (!others.empty()) routes.push_back(fmt::format("  - from: {}\n    to: [{}]\n", source, join(others)));
  }
  return routes;
}

}  // namespace

std::string bridge_endpoint_help() {
  std::string text = "Endpoints:\n";
  for (const PortType& type : port_types()) {
    for (const auto& [example, meaning] : type.scheme_help) text += fmt::format("  {:<30}{}\n", example, meaning);
  }
  return text + "Any configuration key of the port can follow, as in 'can0?bitrate=500k&queue.size=64'.";
}

BridgeConfiguration bridge_configuration(const Bridge& bridge) {
  if (bridge.endpoints.size() < 2)
    throw BadInput("a bridge needs two endpoints or more, as in 'canroute bridge can0 udp://host:20000'");
  std::vector<BridgePort> ports;
  std::map<std::string, int> uses;
  for (const std::string& endpoint : bridge.endpoints) {
    BridgePort& port = ports.emplace_back(parse_endpoint(endpoint));
    if (++uses[port.name] == 1) continue;
    if (port.scheme->target == Scheme::Target::kInterface)
      throw BadInput(
          fmt::format("{} is given twice, which would make a loop; give each interface once", in_quotes(port.name)));
    port.name += std::to_string(uses[port.name]);
  }
  std::string text = bridge.monitor.empty()
                         ? ""
                         : (bridge.monitor == "off" ? "monitor: off\n\n"
                                                    : "monitor: {listen: " + yaml_scalar(bridge.monitor) + "}\n\n");
  text += "ports:\n";
  const auto can = std::ranges::find_if(
      ports, [](const BridgePort& port) { return port.scheme->target == Scheme::Target::kInterface; });
  for (BridgePort& port : ports) {
    if (port.scheme->protocol != nullptr && port.scheme->protocol->has_named_buses && can != ports.end())
      port.keys.set_default("bus", can->name);
    text += port_text(port);
  }
  std::string options = bridge.keep_order ? "    keep_order: true\n" : "";
  for (const std::string& ids : bridge.ids) IdSet::parse(ids);
  if (!bridge.ids.empty()) options += fmt::format("    rules:\n      - match: {{id: [{}]}}\n", join(bridge.ids));
  text += "\nroutes:\n";
  const BridgeEnds ends = ends_of(ports, bridge.one_way);
  const std::vector<std::string> routes = route_ends(ends);
  for (const std::string& route : routes) text += route + options;
  return {text, {ends.logs, ends.to, routes.size() == ends.logs}};
}

}  // namespace canroute
