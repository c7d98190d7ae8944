#include "text/pasted.h"

#include <algorithm>
#include <array>

namespace canroute {

std::string without_colours(std::string_view line) {
  std::string plain;
  for (std::size_t start = 0; (start = line.find("\x1B[")) != std::string_view::npos;) {
    const std::size_t end = line.find_first_not_of("0123456789;", start + 2);
    if (end == std::string_view::npos || (line[end] != 'm' && line[end] != 'K')) break;
    plain += line.substr(0, start);
    line.remove_prefix(end + 1);
  }
  return plain.append(line);
}

std::string with_plain_spaces(std::string_view text) {
  constexpr std::array<std::string_view, 7> kSpaces = {"\u00A0", "\u2002", "\u2003", "\u2007",
                                                       "\u2009", "\u202F", "\u3000"};
  constexpr std::string_view kNoWidth = "\u200B";
  std::string plain;
  while (!text.empty()) {
    const auto* const space =
        std::ranges::find_if(kSpaces, [&](std::string_view one) { return text.starts_with(one); });
    if (text.starts_with(kNoWidth)) {
      text.remove_prefix(kNoWidth.size());
    } else {
      plain += space != kSpaces.end() ? ' ' : text[0];
      text.remove_prefix(space != kSpaces.end() ? space->size() : 1);
    }
  }
  return plain;
}

}  // namespace canroute
