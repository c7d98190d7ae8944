// Converts the rules of the kernel's CAN gateway into a configuration.
#pragma once

#include <string>
#include <vector>

namespace canroute {

// Each message starts with its line, as "(stdin):3: ".
struct CangwImport {
  std::string configuration;
  std::vector<std::string> remarks;  // Notes on what was ignored or has no equivalent.
  std::vector<std::string> errors;
};

// `text` is what `cangw -L` prints, or a script of cangw commands.
CangwImport import_cangw(std::string_view text);

}  // namespace canroute
