// Whether a route is switched on. Forwarding thread.
#pragma once

namespace canroute {

struct RouteSwitch {
  explicit RouteSwitch(bool in_file) : in_file(in_file), is_on(in_file) {}

  // A reload keeps the state that an operator or a script has set, unless the value in the configuration has changed.
  void inherit(const RouteSwitch& predecessor) {
    if (predecessor.in_file == in_file) is_on = predecessor.is_on;
  }

  bool in_file;
  bool is_on;
};

}  // namespace canroute
