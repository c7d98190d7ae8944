// Takes out what text picks up on its way through a terminal or a web page.
#pragma once

#include <string>
#include <string_view>

namespace canroute {

// Without sequences such as ESC [ 1 m, which `candump -c` and `grep --color` write.
std::string without_colours(std::string_view line);
// No-break and other wide or narrow spaces become plain ones, and those without width go.
std::string with_plain_spaces(std::string_view text);

}  // namespace canroute
