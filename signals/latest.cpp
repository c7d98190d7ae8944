#include "signals/latest.h"

#include <fmt/core.h>

namespace canroute {

std::string SignalSource::text() const {
  return fmt::format("{}.{}{}.{}", port, message, is_sender_named ? fmt::format("@0x{:02X}", sender.value_or(0)) : "",
                     signal.name);
}

std::string SignalSource::identity() const {
  return fmt::format("{} {:X} {} {} {} {} {} {}", text(), ids.value, signal.field.start, signal.field.length,
                     signal.field.big_endian, static_cast<int>(signal.type), signal.factor, signal.offset);
}

}  // namespace canroute
