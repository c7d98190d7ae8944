// Reads the actions that change payload bytes or the length.
#include "rules/actions/data.h"

#include <fmt/core.h>

#include "config/actions/table.h"

namespace canroute {
namespace {

using namespace shapes;

std::int64_t longest_of(const ActionInput& input) { return static_cast<std::int64_t>(input.rule.longest_payload()); }

ActionPtr read_set_byte(const ActionInput& input) {
  const Fields fields = input.fields();
  std::uint16_t index = 0;
  std::uint8_t value = 0;
  fields.read_integer("index", index, 0, std::min<std::int64_t>(longest_of(input), kLongestMessage) - 1);
  fields.read_integer("value", value, 0, 255);
  input.rule.need_bytes(fields["index"], index + 1U);
  return actions::set_bits({static_cast<std::uint16_t>(8 * index), 8}, value);
}

ActionPtr read_set_bits(const ActionInput& input) {
  const Fields fields = input.fields();
  const BitField field = read_bit_field(fields, input.rule.longest_payload());
  input.rule.need_bytes(input.value, field.bytes_needed());
  const auto most = static_cast<std::int64_t>(std::min<std::uint64_t>(field.all_ones(), INT64_MAX));
  return actions::set_bits(field, fields["value"].whole<std::uint64_t>(-most / 2 - 1, most));
}

template <actions::Bitwise Operation>
ActionPtr read_combination(const ActionInput& input) {
  return actions::combine(Operation, input.value.parse([&](std::string_view text) {
    return DataPattern::parse(text, input.rule.longest_payload());
  }));
}

ActionPtr read_copy_bytes(const ActionInput& input) {
  const Fields fields = input.fields();
  const auto from = fields["from"].whole<std::size_t>(0, longest_of(input) - 1);
  const auto to = fields["to"].whole<std::size_t>(0, longest_of(input) - 1);
  const auto count = fields.has("count") ? fields["count"].whole<std::size_t>(1, longest_of(input)) : 1;
  if (from + count > input.rule.incoming.most_length) {
    fields["from"].fail(fmt::format("the incoming frame has at most {} bytes", input.rule.incoming.most_length));
  }
  input.rule.need_bytes(fields["to"], to + count);
  return actions::copy_bytes(from, to, count);
}

ActionPtr read_set_length(const ActionInput& input) {
  FrameOutline& frame = input.rule.frame;
  if (input.value.is_word("incoming")) {
    frame.least_length = input.rule.incoming.least_length;
    frame.most_length = input.rule.incoming.most_length;
    return actions::restore_length();
  }
  const Value given = input.value.is_map() ? input.fields()["length"] : input.value;
  const auto length = given.whole<std::size_t>(0, longest_of(input));
  if (input.rule.message_room() == 0 && length != padded_length(length))
    given.fail(fmt::format("no frame has {} bytes; the next FD length is {}", length, padded_length(length)));
  std::uint8_t fill = 0;
  if (input.value.is_map()) input.fields().read_integer("fill", fill, 0, 255);
  frame.least_length = frame.most_length = length;
  return actions::set_length(length, fill);
}

}  // namespace

std::vector<ActionType> data_action_types() {
  using actions::Bitwise;
  return {
      {"set_byte",
       map({{"index", named("integer"), "Counted from 0.", kRequired},
            {"value", named("integer"), "From 0 to 255.", kRequired}}),
       "Sets one byte.", read_set_byte},
      {"set_bits", extend(map(bit_field_keys()), {{"value", named("integer"), "The raw value.", kRequired}}),
       "Sets a field of bits.", read_set_bits},
      {"set_data", named("bytes"),
       "Overwrites the payload with this pattern, up to the end of the shorter of the two. `?` leaves a nibble "
       "unchanged.",
       read_combination<Bitwise::kSet>},
      {"and", named("bytes"), "ANDs the payload with this pattern. Its length and `?` work as in `set_data`.",
       read_combination<Bitwise::kAnd>},
      {"or", named("bytes"), "ORs the payload with this pattern. Its length and `?` work as in `set_data`.",
       read_combination<Bitwise::kOr>},
      {"xor", named("bytes"), "XORs the payload with this pattern. Its length and `?` work as in `set_data`.",
       read_combination<Bitwise::kXor>},
      {"copy_bytes",
       map({{"from", named("integer"), "The first byte to read.", kRequired},
            {"to", named("integer"), "The first byte to write.", kRequired},
            {"count", named("integer"), "Default 1."}}),
       "Copies bytes from the frame as it came in, so two copies can swap bytes.", read_copy_bytes},
      {"set_length",
       either(either(named("integer"), words({"incoming"})),
              map({{"length", named("integer"), "In bytes.", kRequired},
                   {"fill", named("integer"), "The value of new bytes. Default 0."}})),
       "Truncates or extends the payload. `incoming` restores the length that the frame was received with.",
       read_set_length},
  };
}

}  // namespace canroute
