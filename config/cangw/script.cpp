// Writes a cangw rule's changes as Lua.
#include <fmt/core.h>

#include "config/cangw/rule.h"
#include "text/text.h"

namespace canroute::cangw {
namespace {

std::string changed(std::string_view value, const BitChange& change, std::uint32_t bits) {
  if (change.fixes(bits)) return fmt::format("0x{:X}", change.flip & bits);
  std::string text(value);
  if ((change.keep & bits) != bits) text += fmt::format(" & 0x{:X}", change.keep & bits);
  if ((change.flip & bits) != 0) text += fmt::format(" ~ 0x{:X}", change.flip & bits);
  return text;
}

std::string lua_bytes(std::span<const std::uint8_t> bytes) { return fmt::format("(\"\\x{}\")", to_hex(bytes, "\\x")); }

void add_checksum(const Checksum& checksum, std::string_view id, std::vector<std::string>& lines) {
  const auto place = [](int index) { return index < 0 ? fmt::format("size - {}", -index) : std::to_string(index); };
  const auto feed = [&](std::string_view byte) {
    return checksum.table.empty() ? fmt::format("sum = sum ~ {}", byte)
                                  : fmt::format("sum = steps:byte((sum ~ {}) + 1)", byte);
  };
  lines.push_back(fmt::format("  local from, to, at, sum = {}, {}, {}, 0x{:02X}", place(checksum.from),
                              place(checksum.to), place(checksum.at), checksum.initial));
  lines.emplace_back("  if math.min(from, to, at) >= 0 then");
  if (!checksum.table.empty()) lines.push_back("    local steps = " + lua_bytes(checksum.table));
  lines.push_back(fmt::format("    for i = from, to, from <= to and 1 or -1 do {} end", feed("frame:byte(i)")));
  if (checksum.profile == 1) lines.push_back("    " + feed(fmt::format("0x{:02X}", checksum.profile_data[0])));
  if (checksum.profile == 2)
    lines.push_back("    " + feed(lua_bytes(checksum.profile_data) + ":byte(frame:byte(1) % 16 + 1)"));
  if (checksum.profile == 3) lines.push_back("    " + feed(fmt::format("({0} ~ {0} >> 8) & 0xFF", id)));
  lines.push_back(fmt::format("    frame:set_byte(at, {})", changed("sum", {~0U, checksum.final_xor}, 0xFF)));
  lines.emplace_back("  end");
}

}  // namespace

std::vector<std::string> script_of(const Rule& rule) {
  std::vector<std::string> lines = {"function on_frame(frame)"};
  const auto add = [&](const std::string& line) { lines.push_back("  " + line); };
  add("local length = " + changed(rule.fd ? "frame.len" : "frame.dlc", rule.length, 0xFF));
  add(fmt::format("if length > {} then return false end", rule.fd ? 64 : 15));
  if (!rule.id.leaves(~0U)) {
    add("local id = frame.id | (frame.extended and 0x80000000 or 0) | (frame.remote and 0x40000000 or 0)");
    add("id = " + changed("id", rule.id, ~0U));
    add("frame.extended, frame.remote = id & 0x80000000 ~= 0, id & 0x40000000 ~= 0");
    add("frame.id = id & (frame.extended and 0x1FFFFFFF or 0x7FF)");
  }
  for (const auto& [name, bit] : {std::pair{"frame.brs", kBrs}, {"frame.esi", kEsi}}) {
    if (rule.flags.fixes(bit)) add(fmt::format("{} = {}", name, (rule.flags.flip & bit) != 0));
    if (!rule.flags.fixes(bit) && !rule.flags.leaves(bit)) add(fmt::format("{0} = not {0}", name));
  }
  const std::string set_length = rule.fd ? "frame.len = length" : "frame.dlc = length";
  const std::size_t lines_before = lines.size();
  if (!rule.fd) add("if frame.remote then " + set_length + " return end");
  add(fmt::format("frame.len = {}  -- cangw works on the whole buffer", rule.capacity()));
  const std::size_t lines_without_work = lines.size();
  for (std::size_t i = 0; i < rule.capacity(); ++i) {
    if (!rule.data[i].leaves(0xFF))
      add(fmt::format("frame:set_byte({}, {})", i, changed(fmt::format("frame:byte({})", i), rule.data[i], 0xFF)));
  }
  if (!rule.checksums.empty()) add(fmt::format("local size = math.min(length, {})", rule.capacity()));
  for (const Checksum& checksum : rule.checksums)
    add_checksum(checksum, rule.id.leaves(~0U) ? "frame.id" : "id", lines);
  if (lines.size() == lines_without_work) lines.resize(lines_before);
  add(set_length);
  lines.emplace_back("end");
  return lines;
}

}  // namespace canroute::cangw
