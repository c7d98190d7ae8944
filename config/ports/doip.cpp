// Reads a port of type `doip`.
#include <fmt/core.h>

#include "config/isotp/entry.h"
#include "config/ports/shared_keys.h"
#include "config/ports/tls.h"
#include "transports/doip/doip_port.h"

namespace canroute {
namespace {

using namespace shapes;

doip::EntitySettings read_entity(const Fields& fields) {
  doip::EntitySettings entity;
  doip::Identity& identity = entity.identity;
  fields.read_integer("address", identity.address, 0, UINT16_MAX);
  fields.read("vin", [&](const Value& vin) {
    const auto is_letter_or_digit = [](unsigned char letter) { return letter < 0x80 && std::isalnum(letter) != 0; };
    if (vin.text().size() != identity.vin.size() || !std::ranges::all_of(vin.text(), is_letter_or_digit))
      vin.fail("a VIN is 17 letters and digits");
    std::ranges::transform(vin.text(), identity.vin.begin(), [](unsigned char letter) { return std::toupper(letter); });
  });
  fields.read("eid", [&](const Value& eid) { identity.eid = read_six_bytes(eid); });
  fields.read("gid", [&](const Value& gid) { identity.gid = read_six_bytes(gid); });
  fields.read("testers", [&](const Value& testers) {
    for (const Value& range : testers.some()) entity.testers.push_back(range.range(0, UINT16_MAX));
  });
  fields.read_integer("max_peers", entity.max_testers, 1, UINT8_MAX);
  fields.read("max_size", [&](const Value& size) { entity.max_size = read_diagnostic_size(size); });
  fields.read_time("idle_timeout", entity.idle_timeout, 100ms);
  return entity;
}

bool is_flag(const Value& value) { return value.text().find_first_of(".:") == std::string::npos; }

std::optional<doip::DiscoverySettings> read_discovery(const Fields& fields, const TcpCarrierSettings& carrier) {
  doip::DiscoverySettings discovery{carrier.address, std::nullopt, carrier.allow};
  if (const auto address = fields.find("discovery")) {
    if (is_flag(*address) && !address->flag()) {
      refuse_unless(false, fields, {"announce"}, "'discovery'");
      return std::nullopt;
    }
    if (!is_flag(*address)) discovery.listen = read_endpoint(*address, doip::kDefaultPort);
  }
  const auto announce = fields.find("announce");
  if (announce && !is_flag(*announce)) {
    const Endpoint target = read_endpoint(*announce, doip::kDefaultPort);
    discovery.announce_to = Address::from_number(target.host, target.port);
    if (!discovery.announce_to) announce->fail("write 'true', 'false', or a broadcast address such as 192.0.2.255");
  } else if ((!announce || announce->flag()) && !discovery.listen.is_loopback()) {
    discovery.announce_to = Address::from_number("255.255.255.255", doip::kDefaultPort);
  }
  return discovery;
}

PortDefinition read_doip(const Fields& fields, PortPlan& /*port*/) {
  DoipSettings settings{.carrier = {read_endpoint(fields["listen"], doip::kDefaultPort), false, read_allow(fields)},
                        .entity = read_entity(fields)};
  fields.read("tls", [&](const Value& tls) { settings.carrier.tls = read_tls(tls, settings.carrier); });
  fields.read_time("handshake_timeout", settings.handshake_timeout, 100ms);
  read_link_timeout(fields, settings.timeout);
  refuse_unless(false, fields, {"dbc", "dbc_node", "queue", "watch"}, "a port that carries frames");
  settings.discovery = read_discovery(fields, settings.carrier);
  return define_port(settings);
}

}  // namespace

PortType doip_type() {
  return {
      "doip",
      "A DoIP entity (ISO 13400-2) for testers on a network. It can be the `client` of `isotp` entries, but cannot be "
      "used in a route.",
      {
          {"listen", named("address"), "The local address. The port defaults to 13400.", kRequired},
          {"allow", one_or_list(named("network")),
           "Only clients from these networks may connect, or send queries over UDP."},
          {"tls", tls_shape(), "Use TLS 1.3."},
          {"max_peers", named("integer"), "Testers that may be active at once, up to 255. Default 16."},
          {"testers", one_or_list(named("range")), "The logical addresses that testers may have. Default: any."},
          {"address", named("integer"), "The gateway's own logical address. Default 0x1000."},
          {"vin", named("text"), "The vehicle identification number. Default: not set."},
          {"eid", named("text"), "The entity's id, six bytes in hex. It is usually a MAC address. Default: not set."},
          {"gid", named("text"), "The id of the vehicle's group of entities, six bytes in hex. Default: not set."},
          {"discovery", either(named("flag"), named("address")),
           "Whether to answer discovery queries over UDP, or the address to answer them on. Default: the address of "
           "`listen`."},
          {"announce", either(named("flag"), named("address")),
           "Announce the vehicle three times at the start, by broadcast or to this address. Default: by broadcast, "
           "unless the port is on loopback."},
          {"max_size", named("size"), "The longest request or response, up to 1MiB. Default 64KiB."},
          {"handshake_timeout", named("time"),
           "The time allowed for the TLS handshake, and again for the routing activation. Default 2s."},
          {"idle_timeout", named("time"), "Close a connection that has carried nothing for this long. Default 5min."},
          {"timeout", named("time"), "Close a connection whose peer acknowledges nothing for this long. Default 3s."},
      },
      read_doip,
      {},
      {}};
}

}  // namespace canroute
