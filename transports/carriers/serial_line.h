// Opens a serial device for raw bytes. Blocks, so it belongs on the control thread.
#pragma once

#include <vector>

#include "transports/io/descriptor.h"

namespace canroute {

std::vector<std::uint32_t> serial_speeds();

// Throws std::runtime_error with the cause and what to do.
Descriptor open_serial_line(const std::string& device, std::uint32_t baud);

}  // namespace canroute
