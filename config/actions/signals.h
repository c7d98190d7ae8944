// Code that the readers of the signal actions share with the reader of "translate".
#pragma once

#include "config/actions/table.h"
#include "config/signals/values.h"

namespace canroute {

// Collects actions that write signals. Multiplexers are written first, so that the signals which they select are
// present by the time they are written.
class SignalSteps {
 public:
  void add(const Signal& written, ActionPtr action) { steps_.emplace(written.selections.size(), std::move(action)); }
  [[nodiscard]] ActionPtr as_one() const;

 private:
  std::multimap<std::size_t, ActionPtr> steps_;
};

// Builds the action that copies one signal to another. See read_conversion() for the parameters.
ActionPtr read_copy(const Value& where, const Fields* fields, const Signal& from, const Signal& to, bool convert_all);

}  // namespace canroute
