// The commands that set an SLCAN adapter's bit rates.
#pragma once

#include <string>

#include "can/wire_time.h"

namespace canroute {

// Such as "S6\rY2\r"; empty if no rate is given. Throws BadInput for a rate that the protocol cannot name.
std::string slcan_rate_commands(BitRates rates);

}  // namespace canroute
