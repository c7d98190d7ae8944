// What the readers of the actions on signals share with that of "translate".
#pragma once

#include "config/actions/table.h"
#include "config/signals/values.h"

namespace canroute {

// Actions that write signals. Multiplexers run first, so that the signals they select are present when their turn
// comes.
class SignalSteps {
 public:
  void add(const Signal& written, ActionPtr action) { steps_.emplace(written.selections.size(), std::move(action)); }
  [[nodiscard]] ActionPtr as_one() const;

 private:
  std::multimap<std::size_t, ActionPtr> steps_;
};

// See read_conversion.
ActionPtr read_copy(const Value& where, const Fields* fields, const Signal& from, const Signal& to, bool convert_all);

}  // namespace canroute
