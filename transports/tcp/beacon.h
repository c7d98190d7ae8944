// socketcand's discovery beacon: a broadcast every three seconds that names a listener and its buses. Control thread.
#pragma once

#include "transports/io/address.h"
#include "transports/io/descriptor.h"

namespace canroute {

// Sends one beacon to `target`. Returns an error text, which is empty on success.
std::string send_beacon(const Address& target, const Endpoint& listener, const std::vector<std::string>& buses);

}  // namespace canroute
