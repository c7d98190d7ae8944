// Whether a route is switched on. Forwarding thread.
#pragma once

namespace canroute {

struct RouteSwitch {
  explicit RouteSwitch(bool in_file) : in_file(in_file), is_on(in_file) {}

  // A reload keeps what an operator or a script has chosen, unless the file now says something else than before.
  void inherit(const RouteSwitch& predecessor) {
    if (predecessor.in_file == in_file) is_on = predecessor.is_on;
  }

  bool in_file;
  bool is_on;
};

}  // namespace canroute
