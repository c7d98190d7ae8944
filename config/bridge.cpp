#include "config/bridge.h"

#include <fmt/core.h>

#include <filesystem>
#include <map>

#include "can/id_set.h"
#include "can/text.h"
#include "config/yaml_text.h"
#include "transports/protocols/protocol.h"

namespace canroute {
namespace {

struct Scheme {
  std::string_view name;
  std::string_view type;
  std::string_view key;  // That takes what follows "://".
  const Protocol* protocol = nullptr;
};

constexpr std::array<Scheme, 16> kSchemes = {{
    {"socketcan", "socketcan", "interface"},
    {"serial", "serial", "device"},
    {"simulated", "simulated", "bitrate"},
    {"record", "log", "record"},
    {"play", "log", "play"},
    {"udp", "udp", "peer", &kCannelloni},
    {"udp-listen", "udp", "listen", &kCannelloni},
    {"tcp", "tcp", "connect", &kCannelloni},
    {"tcp-listen", "tcp", "listen", &kCannelloni},
    {"socketcand", "tcp", "connect", &kSocketcand},
    {"socketcand-listen", "tcp", "listen", &kSocketcand},
    {"slcan", "tcp", "connect", &kSlcan},
    {"slcan-listen", "tcp", "listen", &kSlcan},
    {"waveshare", "tcp", "connect", &kWaveshare},
    {"waveshare-listen", "tcp", "listen", &kWaveshare},
    {"waveshare-udp", "udp", "peer", &kWaveshare},
}};

struct BridgePort {
  std::string name;
  std::vector<std::pair<std::string, std::string>> keys;  // "queue.size" is a key inside a map.
  const Scheme* scheme = nullptr;

  [[nodiscard]] bool has(std::string_view key) const {
    return std::ranges::any_of(keys, [key](const auto& pair) { return pair.first == key; });
  }
  void set_default(std::string_view key, std::string_view value) {
    if (!has(key)) keys.emplace_back(key, value);
  }
};

const Scheme& find_scheme(std::string_view name) {
  std::vector<std::string> names;
  for (const Scheme& scheme : kSchemes) {
    if (same_word(scheme.name, name)) return scheme;
    names.emplace_back(scheme.name);
  }
  throw BadInput("unknown kind of endpoint " + in_quotes(name) + suggestion(name, names));
}

void add_tunnel_defaults(BridgePort& port, std::string_view target) {
  const Scheme& scheme = *port.scheme;
  if (scheme.protocol != &kCannelloni) port.set_default("protocol", scheme.protocol->name);
  const Endpoint endpoint = Endpoint::parse(target, scheme.protocol->default_port);
  if (scheme.type != "udp") return;
  if (scheme.key == "listen" && !port.has("peer")) port.set_default("learn", "true");
  // cannelloni sends to a fixed port, which is by default its own. On one machine the two cannot share it.
  if (scheme.key == "peer" && !endpoint.is_loopback()) {
    port.set_default("listen",
                     Endpoint{endpoint.host.find(':') == std::string::npos ? "0.0.0.0" : "::", endpoint.port}.text());
  }
}

BridgePort parse_endpoint(std::string_view text) {
  const std::size_t question = std::min(text.find('?'), text.size());
  std::string_view target = text.substr(0, question);
  const std::size_t separator = target.find("://");
  if (separator == std::string_view::npos && target.find(':') != std::string_view::npos && !target.starts_with('/')) {
    throw BadInput(fmt::format("{} needs a kind in front, such as udp://{}", in_quotes(target), target));
  }
  if (separator == std::string_view::npos && (target.ends_with(".log") || target.find('@') != std::string_view::npos)) {
    throw BadInput(
        in_quotes(target) +
        " is no interface; write play://FILE or record://FILE for a log, and 'can0?bitrate=500k' for a rate");
  }
  const Scheme& scheme =
      find_scheme(separator != std::string_view::npos ? target.substr(0, separator)
                                                      : (target.starts_with('/') ? "serial" : "socketcan"));
  if (separator != std::string_view::npos) target.remove_prefix(separator + 3);
  const bool is_device = scheme.type == "socketcan" || scheme.type == "serial";
  BridgePort port{is_device ? std::filesystem::path(target).filename().string() : std::string(scheme.name),
                  {{"type", std::string(scheme.type)}},
                  &scheme};
  std::string_view bus;
  if (const std::size_t slash = target.find('/'); scheme.protocol != nullptr && slash != std::string_view::npos) {
    bus = target.substr(slash + 1);
    target = target.substr(0, slash);
  }
  if (!target.empty() || scheme.type != "simulated") port.keys.emplace_back(scheme.key, target);
  if (!bus.empty()) port.keys.emplace_back("bus", bus);
  for (const std::string_view pair :
       question < text.size() ? split(text.substr(question + 1), '&') : std::vector<std::string_view>()) {
    const std::size_t equals = std::min(pair.find('='), pair.size());
    const std::string_view value = equals < pair.size() ? pair.substr(equals + 1) : "true";
    if (pair.starts_with("name=")) {
      port.name = value;
    } else {
      port.keys.emplace_back(pair.substr(0, equals), value);
    }
  }
  if (scheme.protocol != nullptr) add_tunnel_defaults(port, target);
  port.name = as_port_name(port.name);
  return port;
}

std::string port_text(const BridgePort& port) {
  std::vector<std::string> pairs;
  std::map<std::string, std::vector<std::string>> inner;
  for (const auto& [key, value] : port.keys) {
    const std::size_t dot = key.find('.');
    std::vector<std::string> items;
    for (const std::string_view item :
         key == "allow" || key == "accept" || key == "dbc" ? split(value, ',') : std::vector<std::string_view>{value}) {
      items.push_back(yaml_scalar(item));
    }
    (dot == std::string::npos ? pairs : inner[key.substr(0, dot)])
        .push_back(yaml_scalar(key.substr(dot + 1)) + ": " + (items.size() == 1 ? items[0] : "[" + join(items) + "]"));
  }
  for (const auto& [key, own] : inner) pairs.push_back(yaml_scalar(key) + ": {" + join(own) + "}");
  return fmt::format("  {}: {{{}}}\n", yaml_scalar(port.name), join(pairs));
}

// A log only plays or only records, so it is no part of the other direction.
std::vector<std::string> route_ends(const std::vector<BridgePort>& ports, bool one_way) {
  std::vector<std::string> from;
  std::vector<std::string> to;
  for (const BridgePort& port : ports) {
    const bool is_first = &port == ports.data();
    if (port.scheme->name != "record" && (!one_way || is_first)) from.push_back(yaml_scalar(port.name));
    if (port.scheme->name != "play" && (!one_way || !is_first)) to.push_back(yaml_scalar(port.name));
  }
  if (from.empty() || to.empty())
    throw BadInput("these endpoints leave nothing to forward: one must receive, and another send");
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

std::string bridge_configuration(const Bridge& bridge) {
  if (bridge.endpoints.size() < 2)
    throw BadInput("a bridge needs two endpoints or more, as in 'canroute bridge can0 udp://host:20000'");
  std::vector<BridgePort> ports;
  std::map<std::string, int> uses;
  for (const std::string& endpoint : bridge.endpoints) {
    BridgePort& port = ports.emplace_back(parse_endpoint(endpoint));
    if (++uses[port.name] == 1) continue;
    if (port.scheme->type == "socketcan")
      throw BadInput(fmt::format("{} is named twice, which would loop", in_quotes(port.name)));
    port.name += std::to_string(uses[port.name]);
  }
  std::string text = bridge.monitor.empty()
                         ? ""
                         : (bridge.monitor == "off" ? "monitor: off\n\n"
                                                    : "monitor: {listen: " + yaml_scalar(bridge.monitor) + "}\n\n");
  text += "ports:\n";
  const auto can = std::ranges::find_if(ports, [](const BridgePort& port) { return port.scheme->type == "socketcan"; });
  for (BridgePort& port : ports) {
    if (port.scheme->protocol == &kSocketcand && can != ports.end()) port.set_default("bus", can->name);
    text += port_text(port);
  }
  std::string options = bridge.keep_order ? "    keep_order: true\n" : "";
  for (const std::string& ids : bridge.ids) IdSet::parse(ids);
  if (!bridge.ids.empty()) options += fmt::format("    rules:\n      - match: {{id: [{}]}}\n", join(bridge.ids));
  text += "\nroutes:\n";
  for (const std::string& route : route_ends(ports, bridge.one_way)) text += route + options;
  return text;
}

}  // namespace canroute
