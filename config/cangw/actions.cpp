// Converts a cangw rule into the YAML of a match and its actions.
#include <fmt/core.h>

#include "can/frame_text.h"
#include "config/cangw/rule.h"
#include "rules/crc.h"
#include "text/text.h"

namespace canroute::cangw {
namespace {

using Lines = std::vector<std::string>;

std::string tagged_text(std::uint32_t id, bool extended) { return id_text(id | (extended ? kExtendedTag : 0)); }

// The ids of one format that the filter matches, before any inversion. Returns an empty string if it matches all of
// them, and nothing if it matches none.
std::optional<std::string> filtered_ids(const Rule& rule, bool extended) {
  const std::uint32_t mask = rule.filter_mask & max_id(extended);
  const std::uint32_t other_bits = rule.filter_mask & ~max_id(extended) & ~Rule::kRemoteBit;
  if (((extended ? kExtendedTag : 0) & other_bits) != (rule.filter_id & other_bits)) return std::nullopt;
  if (mask == 0) return "";
  return tagged_text(rule.filter_id & mask, extended) + (mask == max_id(extended) ? "" : fmt::format("/0x{:X}", mask));
}

// Nothing if no frame of these formats can match.
std::optional<std::string> match_of(const Rule& rule, const std::vector<bool>& formats) {
  Lines ids;
  std::size_t whole_formats = 0;
  for (const bool extended : formats) {
    const auto text = filtered_ids(rule, extended);
    if (text) ids.push_back(text->empty() ? tagged_text(0, extended) + "/0x0" : *text);
    if (text && text->empty()) ++whole_formats;
  }
  const bool tests_remote = (rule.filter_mask & Rule::kRemoteBit) != 0;
  const bool wants_remote = (rule.filter_id & Rule::kRemoteBit) != 0;
  if (rule.fd && wants_remote) ids.clear();
  Lines filter;
  if (!ids.empty() && whole_formats < formats.size())
    filter.push_back("id: " + (ids.size() == 1 ? ids[0] : "[" + join(ids) + "]"));
  const bool names_format = !filter.empty() && !rule.inverted;
  if (tests_remote && !rule.fd) filter.push_back(fmt::format("remote: {}", wants_remote));
  if (rule.inverted ? !ids.empty() && filter.empty() : ids.empty()) return std::nullopt;

  Lines conditions = !rule.inverted ? filter : (ids.empty() ? Lines() : Lines{"not: {" + join(filter) + "}"});
  if (formats.size() == 1 && !names_format) conditions.push_back(formats[0] ? "format: extended" : "format: standard");
  conditions.push_back(fmt::format("fd: {}", rule.fd));
  return "match: {" + join(conditions) + "}";
}

// Only the low 11 bits of a standard id reach the wire, so changes to the other bits are ignored.
Lines id_actions(const BitChange& change, bool was_extended) {
  const bool extended = is_extended(change.of(was_extended ? kExtendedTag : 0));
  const std::uint32_t kept = change.keep & max_id(extended) & max_id(was_extended);
  const std::uint32_t flipped = change.flip & max_id(extended);
  if (kept == 0) return {"set_id: " + tagged_text(flipped, extended)};
  Lines actions;
  const std::uint32_t replaced = ~kept & max_id(extended || was_extended);
  if (replaced != 0)
    actions.push_back(fmt::format("replace_id: {}/0x{:X}", tagged_text(flipped & replaced, extended), replaced));
  if ((flipped & kept) != 0) actions.push_back(fmt::format("xor_id: 0x{:X}", flipped & kept));
  return actions;
}

void add_data_actions(const Rule& rule, Lines& actions) {
  const auto add = [&](std::string_view name, std::uint8_t neutral, auto operand_of) {
    std::vector<std::uint8_t> bytes;
    for (const BitChange& change : std::span(rule.data).first(rule.capacity()))
      bytes.push_back(static_cast<std::uint8_t>(operand_of(change)));
    while (name != "set_data" && !bytes.empty() && bytes.back() == neutral) bytes.pop_back();
    if (!bytes.empty()) actions.push_back(fmt::format("{}: \"{}\"", name, to_hex(bytes, " ")));
  };
  if (std::ranges::all_of(std::span(rule.data).first(rule.capacity()),
                          [](const BitChange& change) { return change.fixes(0xFF); })) {
    return add("set_data", 0, [](const BitChange& change) { return change.flip; });
  }
  add("and", 0xFF, [](const BitChange& change) { return change.keep | change.flip; });
  add("or", 0, [](const BitChange& change) { return ~change.keep & change.flip; });
  add("xor", 0, [](const BitChange& change) { return change.keep & change.flip; });
}

std::string crc_keys(const Checksum& checksum) {
  for (const bool reflected : {false, true}) {
    for (std::uint32_t polynomial = 1; polynomial < 256; ++polynomial) {
      const Crc crc(8, polynomial, reflected);
      if (!std::ranges::equal(crc.table(), checksum.table)) continue;
      return fmt::format("polynomial: 0x{:02X}{}, initial: 0x{:02X}", polynomial, reflected ? ", reflected: true" : "",
                         crc.start(checksum.initial));
    }
  }
  return fmt::format("table: \"{}\", initial: 0x{:02X}", to_hex(checksum.table), checksum.initial);
}

std::string checksum_action(const Checksum& checksum) {
  const bool is_crc = !checksum.table.empty();
  Lines keys = {fmt::format("type: {}, from: {}, to: {}, at: {}", is_crc ? "crc8" : "xor", checksum.from, checksum.to,
                            checksum.at)};
  if (is_crc) keys.push_back(crc_keys(checksum));
  if (!is_crc && checksum.initial != 0) keys.push_back(fmt::format("initial: 0x{:02X}", checksum.initial));
  if (checksum.final_xor != 0) keys.push_back(fmt::format("final_xor: 0x{:02X}", checksum.final_xor));
  if (!checksum.profile_data.empty()) {
    keys.push_back(fmt::format("{}: \"{}\"", checksum.profile == 1 ? "append" : "append_by_counter",
                               to_hex(checksum.profile_data, " ")));
  }
  if (checksum.profile == 3) keys.emplace_back("append_id_xor: true");
  const bool relative = std::min({checksum.from, checksum.to, checksum.at}) < 0;
  const bool inside =
      checksum.at >= std::min(checksum.from, checksum.to) && checksum.at <= std::max(checksum.from, checksum.to);
  if (relative || inside) keys.emplace_back("covers_itself: true");
  if (relative) keys.emplace_back("skip_short: true");
  return "checksum: {" + join(keys) + "}";
}

int highest_place(const Checksum& checksum) {
  return std::max({checksum.from, checksum.to, checksum.at, checksum.profile == 2 ? 1 : 0});
}
int lowest_place(const Checksum& checksum) { return std::min({checksum.from, checksum.to, checksum.at}); }

// cangw works on the frame's whole buffer, even beyond its length. Where that can affect the result, these actions
// extend the frame first. Returns nothing if only a script can express the rule.
std::optional<Lines> payload_actions(const Rule& rule) {
  const bool fixed_length = rule.length.fixes(0xFF);
  const std::uint32_t length = rule.length.flip;
  if (!fixed_length && !rule.length.leaves(0xFF)) return std::nullopt;
  if (fixed_length && (length > rule.capacity() || length != padded_length(length))) return std::nullopt;

  std::vector<Checksum> checksums;
  bool widen = false;
  bool relative = false;
  for (Checksum checksum : rule.checksums) {
    for (int* place : {&checksum.from, &checksum.to, &checksum.at})
      *place += fixed_length && *place < 0 ? static_cast<int>(length) : 0;
    if (fixed_length && lowest_place(checksum) < 0) continue;
    relative = relative || lowest_place(checksum) < 0;
    widen = widen || highest_place(checksum) >= (fixed_length ? static_cast<int>(length) : -lowest_place(checksum));
    checksums.push_back(checksum);
  }
  if (widen && relative) return std::nullopt;
  Lines actions;
  if (widen) actions.push_back(fmt::format("set_length: {}", rule.capacity()));
  if (!widen && fixed_length) actions.push_back(fmt::format("set_length: {}", length));
  add_data_actions(rule, actions);
  for (const Checksum& checksum : checksums) actions.push_back(checksum_action(checksum));
  if (widen && !fixed_length) actions.emplace_back("set_length: incoming");
  if (widen && fixed_length && length != rule.capacity()) actions.push_back(fmt::format("set_length: {}", length));
  return actions;
}

// The lines under "do".
Lines action_lines(const Rule& rule, bool extended) {
  const auto payload = payload_actions(rule);
  const auto is_plain = [](const BitChange& change, std::uint32_t bit) {
    return change.leaves(bit) || change.fixes(bit);
  };
  // cangw's CRC profile 3 reads 16 bits of the id, including bits that a standard frame does not have.
  const bool reads_hidden_id = !rule.checksums.empty() && rule.checksums.front().profile == 3 &&
                               !is_extended(rule.id.of(extended ? kExtendedTag : 0)) &&
                               ((rule.id.flip | (extended ? rule.id.keep : 0)) & 0xF800U) != 0;
  if (!payload || reads_hidden_id || !is_plain(rule.id, Rule::kRemoteBit) || !is_plain(rule.flags, kBrs) ||
      !rule.flags.leaves(kEsi)) {
    Lines lines = {"- lua: |"};
    for (const std::string& line : script_of(rule)) lines.push_back("    " + line);
    return lines;
  }
  Lines actions = id_actions(rule.id, extended);
  const bool filter_implies_remote =
      !rule.inverted && (rule.filter_mask & ~(rule.filter_id ^ rule.id.flip) & Rule::kRemoteBit) != 0;
  if (rule.id.fixes(Rule::kRemoteBit) && !rule.fd && !filter_implies_remote)
    actions.push_back(fmt::format("set_remote: {}", (rule.id.flip & Rule::kRemoteBit) != 0));
  if (rule.flags.fixes(kBrs)) actions.push_back(fmt::format("to_fd: {{brs: {}}}", (rule.flags.flip & kBrs) != 0));
  actions.insert(actions.end(), payload->begin(), payload->end());
  for (std::string& action : actions) action.insert(0, "- ");
  return actions;
}

}  // namespace

std::vector<std::string> rules_of(const Rule& rule) {
  const bool alike = action_lines(rule, false) == action_lines(rule, true);
  Lines lines;
  for (const auto& formats :
       alike ? std::vector<std::vector<bool>>{{false, true}} : std::vector<std::vector<bool>>{{false}, {true}}) {
    const auto match = match_of(rule, formats);
    if (!match) continue;
    lines.push_back("- " + *match);
    const Lines actions = action_lines(rule, formats[0]);
    if (!actions.empty()) lines.emplace_back("  do:");
    for (const std::string& action : actions) lines.push_back("    " + action);
  }
  return lines;
}

}  // namespace canroute::cangw
