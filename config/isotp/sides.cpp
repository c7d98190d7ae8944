// Reads the addresses and the ISO-TP settings of "client" and "server".
#include <fmt/core.h>

#include "config/isotp/entry.h"
#include "config/ports/shared_keys.h"
#include "messages/isotp/frames.h"

namespace canroute {
namespace {

using namespace shapes;
using AddressBytes = std::vector<std::optional<std::uint8_t>>;

const Shape& timeouts_shape() {
  static const Shape shape = map({
      {"send", named("time"), "N_As and N_Ar: how long to wait for a frame of the gateway to be sent. Default 1s."},
      {"flow_control", named("time"), "N_Bs: how long to wait for the receiver's flow control. Default 1s."},
      {"consecutive_frame", named("time"), "N_Cr: how long to wait for the sender's next frame. Default 1s."},
  });
  return shape;
}

[[noreturn]] void fail_for_too_many(const Value& value) {
  value.fail(fmt::format("an entry has at most {} ECUs", IsoTpPlan::kMaxEcus));
}

// With normal fixed addressing, the ECU's address in a request is the third byte of the id. So if both ends of a range
// have the same last byte, the range steps through the third byte.
std::vector<TaggedId> ids_in(const Value& item) {
  const IdSet set = item.parse(IdSet::parse);
  const TaggedId first = set.patterns().front().value;
  const TaggedId last = set.patterns().back().last();
  const bool is_range = item.text().find('/') == std::string::npos;
  const bool steps_third_byte = is_range && is_extended(first) && (first ^ last) % 0x100 == 0;
  if (set.size() > IsoTpPlan::kMaxEcus * (steps_third_byte ? 0x100 : 1)) fail_for_too_many(item);
  std::vector<TaggedId> ids;
  for (const IdPattern& pattern : set.patterns()) {
    std::uint32_t open = 0;
    do {
      if (!steps_third_byte || ((pattern.value | open) ^ first) % 0x100 == 0) ids.push_back(pattern.value | open);
      open = ((open | pattern.mask) + 1) & ~pattern.mask;
    } while (open != 0);
  }
  std::ranges::sort(ids);
  return ids;
}

AddressBytes read_address_bytes(const Fields& fields, std::string_view key) {
  if (!fields.has(key)) return {std::nullopt};
  AddressBytes bytes;
  for (const std::uint32_t number : read_ecu_numbers(fields[key], UINT8_MAX))
    bytes.emplace_back(static_cast<std::uint8_t>(number));
  return bytes;
}

// Each list has one item for each ECU, or a single item that applies to every ECU.
void read_can_addresses(const Fields& fields, IsoTpSidePlan& side) {
  refuse_unless(false, fields, {"address"}, "a doip port");
  if (!fields.has("request") || !fields.has("response"))
    fields.value().fail("this side needs the ids 'request' and 'response', like request: 0x7E0, response: 0x7E8");
  const bool is_mixed = fields.has("address_extension");
  if (fields.has("target_address") != fields.has("source_address") || (is_mixed && fields.has("target_address"))) {
    fields.value().fail(
        "give both 'target_address' and 'source_address' for extended addressing, or 'address_extension' for mixed "
        "addressing");
  }
  const std::vector<TaggedId> requests = read_ecu_ids(fields["request"]);
  const std::vector<TaggedId> responses = read_ecu_ids(fields["response"]);
  const AddressBytes request_bytes = read_address_bytes(fields, is_mixed ? "address_extension" : "target_address");
  const AddressBytes response_bytes = read_address_bytes(fields, is_mixed ? "address_extension" : "source_address");
  const std::array sizes = {requests.size(), responses.size(), request_bytes.size(), response_bytes.size()};
  const std::size_t count = std::ranges::max(sizes);
  for (const std::size_t size : sizes) {
    if (size != 1 && size != count)
      fields.value().fail(
          fmt::format("one list here names {} ECUs and another {}; make them equally long", count, size));
  }
  for (std::size_t ecu = 0; ecu < count; ++ecu) {
    const auto of = [ecu](const auto& list) { return list[ecu % list.size()]; };
    side.ecus.push_back({{of(requests), of(request_bytes)}, {of(responses), of(response_bytes)}});
  }

  const bool has_bytes = request_bytes.front().has_value();
  refuse_unless(has_bytes && fields.has("functional"), fields, {"functional_address"},
                "'functional' and extended or mixed addressing");
  fields.read("functional", [&](const Value& id) {
    isotp::Address& functional = side.functional.emplace(isotp::Address{id.id()});
    if (is_mixed && request_bytes.size() == 1) functional.byte = request_bytes.front();
    if (fields.has("functional_address")) functional.byte = fields["functional_address"].whole<std::uint8_t>(0, 255);
    if (has_bytes && !functional.byte) id.fail("add 'functional_address', the first byte of a functional request");
  });
}

void read_logical_addresses(const Fields& fields, IsoTpSidePlan& side) {
  refuse_unless(false, fields,
                {"request", "response", "target_address", "source_address", "address_extension", "functional_address",
                 "fd", "brs", "frame_size", "padding", "block_size", "separation_time", "max_wait_frames"},
                "a port that carries frames");
  if (!fields.has("address")) fields.value().fail("this side needs 'address', the ECU's logical address, like 0x0010");
  for (const std::uint32_t number : read_ecu_numbers(fields["address"], UINT16_MAX)) {
    const isotp::Address address{id_of_logical_address(static_cast<std::uint16_t>(number))};
    side.ecus.push_back({address, address});
  }
  fields.read("functional", [&](const Value& address) {
    side.functional = {id_of_logical_address(address.whole<std::uint16_t>(0, UINT16_MAX))};
  });
}

void read_frame_settings(const Fields& fields, isotp::Settings& settings) {
  fields.read_flag("fd", settings.fd);
  refuse_unless(settings.fd, fields, {"brs", "frame_size"}, "'fd: true'");
  settings.brs = settings.fd;
  settings.frame_size = settings.fd ? kMaxFdLength : kMaxClassicLength;
  fields.read_flag("brs", settings.brs);
  fields.read("frame_size", [&](const Value& size) {
    settings.frame_size = size.whole<std::size_t>(kMaxClassicLength, kMaxFdLength);
    if (settings.frame_size != padded_length(settings.frame_size)) size.fail("write 8, 12, 16, 20, 24, 32, 48 or 64");
  });
  fields.read("padding", [&](const Value& padding) {
    const bool is_off = std::ranges::any_of(std::array{"none", "off", "false", "no"},
                                            [&](const char* word) { return padding.is_word(word); });
    settings.padding = is_off ? std::nullopt : std::optional(padding.whole<std::uint8_t>(0, 255));
  });
  fields.read_integer("block_size", settings.block_size, 0, 255);
  fields.read("separation_time", [&](const Value& time) {
    settings.separation_time = time.time();
    if (!isotp::is_valid_separation_time(settings.separation_time))
      time.fail("flow control can ask for whole milliseconds up to 127ms, or for 100us to 900us in steps of 100us");
  });
  fields.read_integer("max_wait_frames", settings.max_wait_frames, 0, 10'000);
}

void check_port_for_isotp(const Value& name, const PortPlan& port, const IsoTpSidePlan& side, bool is_client) {
  const PortTraits& traits = port.traits();
  if (port.read_only) name.warn(fmt::format("port {} only listens, so it cannot take part in ISO-TP", port.name));
  if (traits.largest_message) return;
  if (traits.can_carry != nullptr && !traits.can_carry({.fd = side.settings.fd}))
    name.fail(fmt::format("port {} cannot carry FD frames; remove 'fd'", port.name));
  const auto is_kept_out = [&](const IsoTpSidePlan::Ecu& ecu) {
    return traits.accept && !traits.accept->contains((is_client ? ecu.request : ecu.response).id);
  };
  if (std::ranges::any_of(side.ecus, is_kept_out))
    name.warn(fmt::format("the 'accept' of port {} filters out the '{}' id; add that id to 'accept'", port.name,
                          is_client ? "request" : "response"));
}

IsoTpSidePlan read_side(const Value& value, const Plan& plan, bool is_client) {
  const Fields fields(value, isotp_side_shape(), is_client ? "'client'" : "'server'");
  const Value name = fields["port"];
  const PortPlan* port = plan.find_port(name.text());
  if (port == nullptr) name.fail(unknown_port(name.text(), plan));
  if (!port->definition.open) throw ConfigError(name.node().mark, "");  // The port has already reported its error.
  const bool has_messages = port->traits().largest_message.has_value();
  if (has_messages && !is_client)
    name.fail(fmt::format("port {} is for testers, so it can only be a 'client'", port->name));
  IsoTpSidePlan side{port->name};
  has_messages ? read_logical_addresses(fields, side) : read_can_addresses(fields, side);
  if (!has_messages) read_frame_settings(fields, side.settings);
  fields.read("timeouts", [&](const Value& timeouts) {
    const Fields times(timeouts, timeouts_shape(), "'timeouts'");
    times.read_time("send", side.settings.timeouts.send, 1ms);
    times.read_time("flow_control", side.settings.timeouts.flow_control, 1ms);
    times.read_time("consecutive_frame", side.settings.timeouts.consecutive_frame, 1ms);
  });
  check_port_for_isotp(name, *port, side, is_client);
  return side;
}

}  // namespace

const Shape& isotp_side_shape() {
  static const Shape shape = map({
      {"port", named("name"), "Any port that carries frames. For `client`, it can also be a `doip` port.", kRequired},
      {"request", one_or_list(named("ids")), "The id of requests. For several ECUs, a range, a mask or a list."},
      {"response", one_or_list(named("ids")),
       "The id of responses. For several ECUs, a range, a mask or a list, in the same order as `request`."},
      {"address", one_or_list(named("range")), "On a `doip` port, in place of the ids: the ECUs' logical addresses."},
      {"functional", named("id"),
       "The id or logical address of requests to all ECUs. If only `client` has this key, each ECU gets such a request "
       "at its own address."},
      {"target_address", one_or_list(named("range")), "Extended addressing: the first byte of a request's frames."},
      {"source_address", one_or_list(named("range")), "Extended addressing: the first byte of a response's frames."},
      {"address_extension", one_or_list(named("range")), "Mixed addressing: the first byte of every frame."},
      {"functional_address", named("integer"), "Extended or mixed addressing: the first byte of a functional request."},
      {"fd", named("flag"), "Send FD frames. Classic and FD frames are always both accepted. Default `false`."},
      {"brs", named("flag"), "With `fd`, switch the bit rate. Default `true`."},
      {"frame_size", named("integer"), "With `fd`, the longest frame to send. Default 64."},
      {"padding", either(named("integer"), words({"none"})), "The byte that fills frames up to 8 bytes. Default 0xCC."},
      {"block_size", named("integer"),
       "How many frames a sender may send after each flow control frame. Default 0: no limit."},
      {"separation_time", named("time"), "The gap that a sender is asked to leave between frames. Default 0."},
      {"max_wait_frames", named("integer"),
       "The most flow control wait frames in a row, sent or received. Default 100."},
      {"timeouts", timeouts_shape(), "The timeouts of ISO 15765-2."},
  });
  return shape;
}

std::vector<TaggedId> read_ecu_ids(const Value& ids) {
  std::vector<TaggedId> result;
  for (const Value& item : ids.some()) {
    std::ranges::copy(ids_in(item), std::back_inserter(result));
    if (result.size() > IsoTpPlan::kMaxEcus) fail_for_too_many(ids);
  }
  return result;
}

std::vector<std::uint32_t> read_ecu_numbers(const Value& ranges, std::uint32_t largest) {
  std::vector<std::uint32_t> result;
  for (const Value& item : ranges.some()) {
    for (auto [number, last] = item.range(0, largest); number <= last; ++number) result.push_back(number);
    if (result.size() > IsoTpPlan::kMaxEcus) fail_for_too_many(ranges);
  }
  return result;
}

void read_isotp_sides(const Fields& fields, const RouteContext& context, IsoTpPlan& entry) {
  const Value client = fields["client"];
  const Value server = fields["server"];
  client.attempt([&] { entry.client = read_side(client, context.plan, true); });
  server.attempt([&] { entry.server = read_side(server, context.plan, false); });
  fields.stop_if_errors();
  if (entry.client.ecus.size() != entry.server.ecus.size()) {
    server.fail(fmt::format("'client' names {} and 'server' {}; list the same ECUs on both sides",
                            counted(entry.client.ecus.size(), "ECU"), entry.server.ecus.size()));
  }
  if (entry.server.functional && !entry.client.functional)
    client.fail("'server' has a 'functional' id, so 'client' needs one too");
}

}  // namespace canroute
