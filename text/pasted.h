// Removes the colour codes and special spaces that text picks up when it is copied from a terminal or a web page.
#pragma once

#include <string>
#include <string_view>

namespace canroute {

// Removes escape sequences such as ESC [ 1 m, which `candump -c` and `grep --color` write.
std::string without_colours(std::string_view line);
// Replaces no-break, wide and narrow spaces with plain spaces, and removes zero-width spaces.
std::string with_plain_spaces(std::string_view text);

}  // namespace canroute
