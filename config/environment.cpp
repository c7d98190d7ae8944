#include "config/environment.h"

#include <fmt/core.h>

#include <algorithm>
#include <cstdlib>
#include <set>

#include "config/files.h"
#include "text/text.h"

namespace canroute {
namespace {

bool is_variable_name(std::string_view name) {
  return !name.empty() && !all_digits(name.substr(0, 1)) &&
         std::ranges::all_of(name, [](unsigned char letter) { return std::isalnum(letter) != 0 || letter == '_'; });
}

struct Reference {
  std::string name;
  std::optional<std::string_view> fallback;
  std::size_t size = 0;

  // `text` starts with ${. Returns nothing if that is not the start of a valid reference.
  static std::optional<Reference> parse(std::string_view text) {
    const std::size_t end = text.find('}');
    const std::string_view inner = text.substr(2, end - 2);
    const std::size_t colon = inner.find(":-");
    if (end == std::string_view::npos || !is_variable_name(inner.substr(0, colon)) ||
        inner.find("${") != std::string_view::npos)
      return std::nullopt;
    return Reference{std::string(inner.substr(0, colon)),
                     colon == std::string_view::npos ? std::nullopt : std::optional(inner.substr(colon + 2)), end + 1};
  }

  // As in the shell, the default is also used if the variable is empty.
  [[nodiscard]] std::string_view value() const {
    const char* value = std::getenv(name.c_str());  // NOLINT(concurrency-mt-unsafe): nothing sets the environment.
    if (fallback && (value == nullptr || *value == '\0')) return *fallback;
    if (value != nullptr) return value;
    throw BadInput(fmt::format("the variable {0} is not set; set it, or give it a default like ${{{0}:-value}}", name));
  }
};

std::string with_variables(std::string_view text, std::size_t& room) {
  std::string result;
  for (std::size_t start = text.find("${"); start != std::string_view::npos; start = text.find("${")) {
    const bool is_escaped = start > 0 && text[start - 1] == '$';
    result += text.substr(0, start - (is_escaped ? 1 : 0));
    const auto reference = is_escaped ? std::nullopt : Reference::parse(text.substr(start));
    if (!is_escaped && !reference)
      throw BadInput("write a variable as ${NAME} or ${NAME:-default}, and a plain ${ as $${");
    const std::string_view value = reference ? reference->value() : "${";
    if (value.size() > room)
      throw BadInput("after substituting its variables, the file exceeds the size limit of a configuration");
    room -= value.size();
    result += value;
    text.remove_prefix(start + (reference ? reference->size : 2));
  }
  return result.append(text);
}

}  // namespace

void substitute_environment(YamlDocument& document, Diagnostics& diagnostics) {
  std::size_t room = kMaxConfigurationSize;
  std::set<const YamlNode*> keys;
  for (const YamlNode& node : document.nodes()) keys.insert(node.keys.begin(), node.keys.end());
  for (YamlNode& node : document.nodes()) {
    if (node.text.find("${") == std::string::npos) continue;
    try {
      if (keys.contains(&node)) throw BadInput("a variable can be used in a value, but not in a key");
      node.text = with_variables(node.text, room);
    } catch (const BadInput& bad) {
      diagnostics.error(node.mark, bad.what());
    }
  }
}

void warn_of_unsubstituted_variables(YamlDocument& document, Diagnostics& diagnostics) {
  for (const YamlNode& node : document.nodes()) {
    const std::size_t start = node.text.find("${");
    if (start == std::string::npos || node.text.find('\n') != std::string::npos) continue;
    if (const auto reference = Reference::parse(std::string_view(node.text).substr(start))) {
      diagnostics.warn(node.mark, fmt::format("${{{}}} is not substituted; add 'environment: true' to the main file to "
                                              "use the variable, or 'environment: false' to keep the text",
                                              reference->name));
    }
  }
}

}  // namespace canroute
