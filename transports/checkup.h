// What `canroute doctor` finds out about a port, without transmitting or changing anything.
#pragma once

#include <string>
#include <utility>
#include <vector>

namespace canroute {

struct Problem {
  std::string cause;
  std::string command;  // Fixes it when run as root. Empty if no command can.
  std::string advice;   // What to do instead of running a command.
};

struct Checkup {
  std::vector<std::pair<std::string, std::string>> facts;  // Each with its label.
  std::vector<Problem> problems;
};

}  // namespace canroute
