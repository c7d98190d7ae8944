// Reads the actions `checksum`, `counter` and `e2e`.
#include <fmt/core.h>

#include "config/actions/table.h"
#include "rules/actions/checksum.h"
#include "rules/actions/e2e.h"

namespace canroute {
namespace {

using namespace shapes;
using actions::Checksum;
using actions::E2e;

std::vector<std::string> checksum_kinds() { return {"xor", "sum", "crc8", "crc16"}; }
std::vector<std::string> id_modes() { return {"both", "alternating", "low", "nibble"}; }

std::vector<std::uint8_t> read_exact_bytes(const Value& value, std::size_t count) {
  auto bytes = value.bytes();
  if (bytes.size() != count) value.fail(fmt::format("this needs {} bytes, not {}", count, bytes.size()));
  return bytes;
}

std::optional<Crc> read_crc(const Fields& fields, Checksum::Kind kind) {
  const bool is_crc = kind == Checksum::Kind::kCrc8 || kind == Checksum::Kind::kCrc16;
  if (!is_crc) {
    if (fields.has("polynomial") || fields.has("table") || fields.has("reflected"))
      fields["type"].fail("only a CRC has a polynomial, table or reflection");
    return std::nullopt;
  }
  if (fields.has("polynomial") == fields.has("table"))
    fields.value().fail("a CRC needs either 'polynomial' or 'table'");
  const unsigned width = kind == Checksum::Kind::kCrc8 ? 8 : 16;
  if (fields.has("polynomial")) {
    return Crc(width, fields["polynomial"].whole<std::uint32_t>(1, (1 << width) - 1),
               fields.has("reflected") && fields["reflected"].flag());
  }
  if (width != 8 || fields.has("reflected"))
    fields["table"].fail("'table' needs 'type: crc8', and cannot be combined with 'reflected'");
  Crc::Table table{};
  std::ranges::copy(read_exact_bytes(fields["table"], table.size()), table.begin());
  return Crc(table);
}

ActionPtr read_checksum(const ActionInput& input) {
  const Fields fields = input.fields();
  Checksum checksum{static_cast<Checksum::Kind>(fields["type"].choice(checksum_kinds()))};
  const bool wide = checksum.kind == Checksum::Kind::kCrc16;
  checksum.crc = read_crc(fields, checksum.kind);
  checksum.at = wide ? -2 : -1;
  for (const auto& [key, place] : {std::pair{"at", &checksum.at}, {"from", &checksum.from}, {"to", &checksum.to}}) {
    fields.read_integer(key, *place, -64, 63);
  }
  if (wide && checksum.at == -1) fields["at"].fail("a CRC-16 takes two bytes; write -2 for the last two");
  fields.read_integer("initial", checksum.initial, 0, wide ? 0xFFFF : 0xFF);
  fields.read_integer("final_xor", checksum.final_xor, 0, wide ? 0xFFFF : 0xFF);
  fields.read("order", [&](const Value& order) { checksum.big_endian = order.choice({"little", "big"}) == 1; });
  fields.read_flag("covers_itself", checksum.covers_itself);
  fields.read_flag("skip_short", checksum.skip_short);
  fields.read_flag("with_id", checksum.with_id);
  fields.read_flag("with_length", checksum.with_length);
  fields.read_flag("append_id_xor", checksum.append_id_xor);
  fields.read("prepend", [&](const Value& bytes) { checksum.prepend = bytes.bytes(); });
  fields.read("append", [&](const Value& bytes) { checksum.append = bytes.bytes(); });
  fields.read("append_by_counter",
              [&](const Value& bytes) { checksum.append_by_counter = read_exact_bytes(bytes, 16); });
  for (const int place : {checksum.at + (wide && checksum.at >= 0 ? 1 : 0), checksum.from, checksum.to}) {
    if (!checksum.skip_short)
      input.rule.need_bytes(input.value, static_cast<std::size_t>(place < 0 ? -place : place + 1));
  }
  if (fields.has("verify") && fields["verify"].flag()) {
    if (checksum.covers_itself) fields["verify"].fail("a checksum that covers itself cannot be verified");
    input.rule.checks.push_back({"verify checksum", actions::verify_checksum(checksum, input.rule.message_room())});
  }
  input.rule.is_protected = true;
  return actions::write_checksum(std::move(checksum));
}

ActionPtr read_counter(const ActionInput& input) {
  const Fields fields = input.fields();
  if (fields.has("signal") == fields.has("start")) input.value.fail("give either 'signal', or 'start' and 'length'");
  const BitField field = fields.has("signal") ? input.rule.signal(fields["signal"]).field
                                              : read_bit_field(fields, input.rule.longest_payload());
  input.rule.need_bytes(input.value, field.bytes_needed());
  auto last = static_cast<std::int64_t>(std::min<std::uint64_t>(field.all_ones(), INT64_MAX));
  std::int64_t first = 0;
  fields.read_integer("max", last, 0, last);
  fields.read_integer("min", first, 0, last);
  return actions::rolling_counter(field, static_cast<std::uint64_t>(first), static_cast<std::uint64_t>(last),
                                  input.rule.state_size(kDefaultMaxIds));
}

const Shape& e2e_profile_shape() {
  static const Shape shape = map({
      {"profile", named("integer"), "1, 2, 4 or 5.", kRequired},
      {"data_id", named("integer"), "For profiles 1, 4 and 5."},
      {"data_ids", either(named("bytes"), list(named("integer"))), "For profile 2: the list of 16 data ids."},
      {"id_mode", words(id_modes()), "For profile 1: which bytes of the data id are used. Default `both`."},
      {"offset", named("integer"), "The byte of the CRC in profile 1, and of the header in 4 and 5. Default 0."},
      {"counter_bit", named("integer"), "For profile 1: where the counter's nibble starts. Default 8."},
      {"id_nibble_bit", named("integer"), "For profile 1 in `nibble` mode: where the id's nibble starts. Default 12."},
  });
  return shape;
}

E2e read_e2e_profile(const Fields& fields) {
  E2e e2e{fields["profile"].whole<int>(1, 255)};
  if (e2e.profile == 3 || e2e.profile > 5) fields["profile"].fail("the profiles are 1, 2, 4 and 5");
  const auto only_for = [&](std::string_view key, bool applies) {
    if (!applies && fields.has(key)) fields[key].fail(fmt::format("profile {} has no '{}'", e2e.profile, key));
  };
  only_for("data_ids", e2e.profile == 2);
  for (const auto* key : {"data_id", "offset"}) only_for(key, e2e.profile != 2);
  for (const auto* key : {"id_mode", "counter_bit", "id_nibble_bit"}) only_for(key, e2e.profile == 1);
  if (e2e.profile == 2) {
    std::ranges::copy(read_exact_bytes(fields["data_ids"], e2e.data_ids.size()), e2e.data_ids.begin());
  } else {
    e2e.data_id = fields["data_id"].whole<std::uint32_t>(0, e2e.profile == 4 ? UINT32_MAX : UINT16_MAX);
  }
  fields.read("id_mode", [&](const Value& mode) { e2e.id_mode = static_cast<E2e::IdMode>(mode.choice(id_modes())); });
  fields.read_integer("offset", e2e.offset, 0, kMaxFdLength - 1);
  fields.read_integer("counter_bit", e2e.counter_bit, 0, 508);
  fields.read_integer("id_nibble_bit", e2e.id_nibble_bit, 0, 508);
  if (e2e.counter_bit % 4 != 0 || e2e.id_nibble_bit % 4 != 0)
    fields.value().fail("a nibble starts at a multiple of 4 bits");
  if (e2e.profile == 1 && e2e.counter_bit / 8 == e2e.offset)
    fields.value().fail("the counter would be in the same byte as the CRC; move it with 'counter_bit'");
  return e2e;
}

ActionPtr read_e2e(const ActionInput& input) {
  RuleContext& rule = input.rule;
  const Fields fields = input.fields();
  const E2e e2e = read_e2e_profile(fields);
  rule.need_bytes(input.value, e2e.bytes_needed());
  const auto incoming = fields.find("incoming");
  // A frame that the gateway generates has no incoming protection to verify.
  bool same_protection = !rule.is_generated;
  if (incoming && incoming->is_map()) {
    rule.checks.push_back(
        {"verify e2e",
         actions::verify_e2e(read_e2e_profile({*incoming, e2e_profile_shape(), "'incoming'"}), rule.message_room())});
    same_protection = false;
  } else if (incoming) {
    same_protection = incoming->choice({"verify", "unprotected"}) == 0;
  }
  if (same_protection) rule.checks.push_back({"verify e2e", actions::verify_e2e(e2e, rule.message_room())});
  bool own_counter = !same_protection || rule.skips_or_repeats || rule.is_new_frame;
  fields.read("counter", [&](const Value& counter) { own_counter = counter.choice({"keep", "own"}) == 1; });
  rule.is_protected = true;
  return actions::protect_e2e(e2e, own_counter, rule.state_size(kDefaultMaxIds));
}

}  // namespace

std::vector<ActionType> protection_action_types() {
  Shape counter = map(bit_field_keys());
  for (Key& key : counter.keys) key.required = false;
  return {
      {"checksum",
       map({{"type", words(checksum_kinds()), "XOR or sum of the bytes, or a CRC.", kRequired},
            {"at", named("integer"),
             "The byte that the checksum is written to. A negative index counts from the end. Default: the end of the "
             "payload."},
            {"from", named("integer"), "The first byte that the checksum covers. Default 0."},
            {"to", named("integer"), "The last byte that the checksum covers. Default -1."},
            {"polynomial", named("integer"), "The CRC's polynomial in normal form, such as 0x1D."},
            {"table", either(named("bytes"), list(named("integer"))),
             "For `crc8`, in place of a polynomial: the 256 bytes of the look-up table."},
            {"reflected", named("flag"), "The CRC's input and output are bit-reversed."},
            {"initial", named("integer"), "The initial value. Default 0."},
            {"final_xor", named("integer"), "A value to XOR with the result. Default 0."},
            {"order", words({"little", "big"}), "The byte order of a `crc16`. Default `little`."},
            {"prepend", named("bytes"), "Bytes to feed into the checksum before everything else."},
            {"with_id", named("flag"), "Feed the id before the data: 2 or 4 bytes, the highest first."},
            {"with_length", named("flag"), "Feed the length before the data."},
            {"append", named("bytes"), "Bytes to feed into the checksum after the data."},
            {"append_by_counter", named("bytes"),
             "16 bytes. The low nibble of payload byte 1 selects which of them is fed after the data."},
            {"append_id_xor", named("flag"), "Feed the XOR of the id's two low bytes after the data."},
            {"covers_itself", named("flag"),
             "Include the old value of the checksum's own bytes, as cangw does. By default those bytes are skipped."},
            {"skip_short", named("flag"),
             "A frame that is too short passes as it is, instead of counting as an error."},
            {"verify", named("flag"), "Drop a frame that was received with a wrong checksum, as `bad_checksum`."}}),
       "Writes a checksum over the frame as it is now.", read_checksum},
      {"counter",
       extend(counter,
              {{"signal", named("text"), "The signal that holds the counter, in place of `start` and `length`."},
               {"min", named("integer"), "Default 0."},
               {"max", named("integer"), "Default: the largest value that fits the bits."}}),
       "Writes a rolling counter. Each id is counted separately.", read_counter},
      {"e2e",
       extend(
           e2e_profile_shape(),
           {{"incoming", either(words({"verify", "unprotected"}), e2e_profile_shape()),
             "How the received frame is protected. The default, `verify`, expects the same protection as is written. A "
             "frame that fails the check is dropped as `bad_checksum`."},
            {"counter", words({"keep", "own"}),
             "`keep` keeps the received counter, so that the receiver sees real gaps. `own` counts anew. Default "
             "`keep`, but `own` if the protection changes, or after an action that skips, repeats or builds frames."}}),
       "Writes AUTOSAR end-to-end protection.", read_e2e},
  };
}

}  // namespace canroute
