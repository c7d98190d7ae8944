#include "config/yaml_text.h"

#include <fmt/core.h>

#include "gateway/plan.h"
#include "text/text.h"

namespace canroute {
namespace {

bool is_name_letter(char letter) {
  return std::isalnum(static_cast<unsigned char>(letter)) != 0 || letter == '_' || letter == '-' || letter == '.';
}

}  // namespace

std::string yaml_scalar(std::string_view text) {
  const bool is_plain = std::ranges::all_of(text, [](char letter) { return is_name_letter(letter) || letter == '/'; });
  if (is_plain && !text.empty() && !text.starts_with('-') && !equals_ignoring_case(text, "null"))
    return std::string(text);
  std::string quoted = "\"";
  for (const char letter : text) {
    const auto code = static_cast<unsigned char>(letter);
    quoted += code < ' ' || letter == '"' || letter == '\\' ? fmt::format("\\x{:02X}", code) : std::string(1, letter);
  }
  return quoted + '"';
}

std::string as_port_name(std::string_view text) {
  std::string name(text.substr(0, kMaxNameSize - 4));
  std::ranges::replace_if(
      name, [](char letter) { return !is_name_letter(letter); }, '_');
  return name;
}

}  // namespace canroute
