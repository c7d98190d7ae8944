// Reads the key "tls" of a port that runs over TCP.
#pragma once

#include "config/value.h"
#include "transports/carriers/tcp_setup.h"

namespace canroute {

const Shape& tls_shape();
std::shared_ptr<TlsContext> read_tls(const Value& value, const TcpCarrierSettings& carrier);

}  // namespace canroute
