// What `canroute doctor` finds out about a port, without transmitting or changing anything.
#pragma once

#include <string>
#include <utility>
#include <vector>

namespace canroute {

struct Problem {
  std::string cause;
  std::string command;  // A shell command that fixes the problem when run as root. Empty if there is none.
  std::string advice;   // What to do instead of the command, or in addition to it.
};

struct Checkup {
  std::vector<std::pair<std::string, std::string>> facts;  // Pairs of a label and a value.
  std::vector<Problem> problems;
};

}  // namespace canroute
