// Reads `forward`, `drop`, and the actions that change a frame's id or flags.
#include "rules/actions/id.h"

#include <fmt/core.h>

#include "can/j1939.h"
#include "config/actions/table.h"
#include "messages/canopen/renumbering.h"

namespace canroute {
namespace {

using namespace shapes;

constexpr std::uint64_t kMaxEnumeratedIds = 4096;

// Applies `change` to each id of the pattern. For a pattern with too many ids, returns all ids of its format.
template <typename Change>
std::optional<IdSet> for_each_id(IdPattern pattern, Change change) {
  if (pattern.size() > kMaxEnumeratedIds) return IdSet::of_format(is_extended(pattern.value));
  IdSet result;
  std::uint32_t open = 0;
  do {
    result.add(IdSet({change(pattern.value | open)}));
    open = ((open | pattern.mask) + 1) & ~pattern.mask;
  } while (open != 0);
  return result;
}

ActionPtr read_set_id(const ActionInput& input) {
  const TaggedId id = input.value.id();
  input.rule.frame.ids = IdSet({id});
  input.rule.frame.ids_named = input.rule.ids_changed = true;
  return actions::set_id(id);
}

ActionPtr read_shift_id(const ActionInput& input) {
  // The distance is parsed as an id, so that a number which could be hex or decimal is refused here too.
  const std::string_view text = trim(input.value.text());
  const bool has_sign = text.starts_with('-') || text.starts_with('+');
  const std::int64_t distance =
      std::int64_t{parse_id(text.substr(has_sign ? 1 : 0)) & kMaxExtendedId} * (text.starts_with('-') ? -1 : 1);
  input.rule.change_ids(
      input.value,
      [distance](IdPattern pattern) -> std::optional<IdSet> {
        const TaggedId tag = pattern.value & kExtendedTag;
        if ((pattern.value - tag) + distance < 0 || (pattern.last() - tag) + distance > max_id(tag != 0))
          return std::nullopt;
        const auto shifted = [distance](TaggedId id) { return static_cast<TaggedId>(id + distance); };
        if (pattern.last() - pattern.value + 1 == pattern.size())
          return IdSet::range(shifted(pattern.value), shifted(pattern.last()));
        return for_each_id(pattern, shifted);
      },
      distance < 0 ? "match fewer ids" : "match fewer ids, or put 'set_format: extended' first");
  return actions::shift_id(distance);
}

ActionPtr replace_bits(const ActionInput& input, std::uint32_t value, std::uint32_t mask,
                       std::optional<bool> extended) {
  input.rule.change_ids(
      input.value,
      [=](IdPattern pattern) -> std::optional<IdSet> {
        const bool result_extended = extended.value_or(is_extended(pattern.value));
        const std::uint32_t id = (pattern.value & kMaxExtendedId & ~mask) | (value & mask);
        const std::uint32_t open = ~pattern.mask & ~mask;
        if ((id | open) > max_id(result_extended)) return std::nullopt;
        return IdSet(IdPattern::masked(id | (result_extended ? kExtendedTag : 0), ~open));
      },
      "clear the upper bits too, as in 'replace_id: 0x000/0x1FFFF800'");
  return actions::replace_id(value, mask, extended);
}

ActionPtr read_replace_id(const ActionInput& input) {
  const auto parts = split(input.value.text(), '/');
  if (parts.size() != 2) input.value.fail("write the new bits and their mask, like 0x500/0x700");
  const TaggedId value = parse_id(parts[0]);
  const std::uint32_t mask = parse_id(parts[1]) & kMaxExtendedId;
  if ((value & kMaxExtendedId & ~mask) != 0)
    input.value.fail("the value has bits outside the mask, which would have no effect");
  const bool clears_upper_bits = (mask | kMaxStandardId) == kMaxExtendedId;
  return replace_bits(input, value & kMaxExtendedId, mask,
                      is_extended(value) || clears_upper_bits ? std::optional(is_extended(value)) : std::nullopt);
}

ActionPtr read_xor_id(const ActionInput& input) {
  const std::uint32_t bits = input.value.id() & kMaxExtendedId;
  input.rule.change_ids(
      input.value,
      [bits](IdPattern pattern) -> std::optional<IdSet> {
        if (bits > max_id(is_extended(pattern.value))) return std::nullopt;
        return IdSet({(pattern.value ^ bits) & pattern.mask, pattern.mask});
      },
      "put 'set_format: extended' first");
  return actions::xor_id(bits);
}

ActionPtr read_to_fd(const ActionInput& input) {
  bool brs = true;
  if (!input.value.is_null()) input.fields().read_flag("brs", brs);
  input.rule.frame.fd = true;
  return actions::to_fd(brs);
}

ActionPtr read_set_j1939(const ActionInput& input) {
  const Fields fields = input.fields();
  actions::J1939Fields set;
  std::uint32_t value = 0;
  std::uint32_t mask = 0;
  const auto read = [&](std::string_view key, std::optional<std::uint32_t>& target, unsigned shift,
                        std::uint32_t largest) {
    if (!fields.has(key)) return;
    target = fields[key].whole<std::uint32_t>(0, largest);
    value |= *target << shift;
    mask |= largest << shift;
  };
  read("priority", set.priority, 26, 7);
  read("source", set.source, 0, 0xFF);
  if (set.source) input.rule.has_placeholder_address = false;
  read("pgn", set.pgn, 8, j1939::kMaxPgn);
  if (set.pgn && j1939::pgn(*set.pgn << 8) != *set.pgn)
    fields["pgn"].fail("the low byte of this PGN is a destination address; write it as 00, and set 'destination'");
  read("destination", set.destination, 8, 0xFF);
  if (set.pgn && set.destination && !j1939::has_destination(*set.pgn))
    fields["destination"].fail("this PGN is a broadcast, and has no destination; remove 'destination'");
  input.rule.change_ids(
      input.value,
      [=](IdPattern pattern) -> std::optional<IdSet> {
        if (!is_extended(pattern.value)) return std::nullopt;
        // The destination byte stays unknown if its value depends on whether the frame is, or was, a broadcast.
        const bool addressed = set.pgn ? j1939::has_destination(*set.pgn) : !pattern.overlaps(j1939::kBroadcastIds);
        const std::uint32_t open =
            (set.pgn || set.destination) && addressed != set.destination.has_value() ? 0xFF00 : 0;
        return IdSet(IdPattern::masked((pattern.value & ~mask) | value, (pattern.mask | mask) & ~open));
      },
      "a J1939 id must be extended");
  return actions::set_j1939(set);
}

ActionPtr read_set_canopen_node(const ActionInput& input) {
  const auto node = (input.value.is_map() ? input.fields()["node"] : input.value).whole<std::uint8_t>(1, 127);
  bool cob_ids = true;
  if (input.value.is_map()) input.fields().read_flag("cob_ids", cob_ids);
  input.rule.change_ids(
      input.value,
      [node](IdPattern pattern) {
        return for_each_id(pattern, [node](TaggedId id) { return canopen::with_node(id, node); });
      },
      "");
  return actions::set_canopen_node(node, cob_ids);
}

}  // namespace

std::vector<ActionType> id_action_types() {
  return {
      {"forward", named("nothing"), "Changes nothing. A rule forwards its frame unless an action stops it.",
       [](const ActionInput&) { return actions::end_with(Outcome::kForwarded); }},
      {"drop", named("nothing"), "Sends the frame nowhere.",
       [](const ActionInput& input) {
         input.rule.forwards = false;
         return actions::end_with(Outcome::kFiltered);
       }},
      {"set_id", named("id"),
       "Sets the id. The frame becomes standard or extended, according to how the id is written.", read_set_id},
      {"shift_id", named("id"), "Adds this to the id, or subtracts it if written like `-0x100`. The format stays.",
       read_shift_id},
      {"replace_id", named("text"),
       "`VALUE/MASK`: replaces the id bits that are set in the mask. An extended value makes the frame extended. A "
       "standard value makes it standard if the mask covers all the upper 18 bits.",
       read_replace_id},
      {"xor_id", named("id"), "Inverts these bits of the id.", read_xor_id},
      {"set_format", words({"standard", "extended"}), "Makes the id standard or extended, and keeps its value.",
       [](const ActionInput& input) {
         return replace_bits(input, 0, 0, input.value.choice({"standard", "extended"}) == 1);
       }},
      {"set_remote", named("flag"),
       "`true` makes the frame a remote frame. `false` turns a remote frame into a data frame of zeros.",
       [](const ActionInput& input) {
         return actions::set_remote(input.rule.frame.remote.emplace(input.value.flag()));
       }},
      {"to_fd", either(named("nothing"), map({{"brs", named("flag"), "Switch the bit rate. Default `true`."}})),
       "Makes the frame an FD frame.", read_to_fd},
      {"to_classic", named("nothing"),
       "Makes the frame a classic frame. It must have at most 8 bytes after the last action.",
       [](const ActionInput& input) {
         input.rule.frame.fd = false;
         return actions::to_classic();
       }},
      {"set_j1939",
       map({{"priority", named("integer"), "From 0 to 7."},
            {"pgn", named("integer"), "The parameter group number."},
            {"source", named("integer"), "The source address."},
            {"destination", named("integer"),
             "The destination address. It is ignored for a broadcast PGN, which has none."}}),
       "Sets fields of a J1939 id.", read_set_j1939},
      {"set_canopen_node",
       either(named("integer"),
              map({{"node", named("integer"), "From 1 to 127.", kRequired},
                   {"cob_ids", named("flag"),
                    "Also change the node's own COB-IDs where an SDO writes or reads them. Default `true`."}})),
       "Renumbers a CANopen node: in its EMCY, PDO, SDO and heartbeat ids, in an NMT command, and in its COB-IDs.",
       read_set_canopen_node},
  };
}

}  // namespace canroute
