// Asks a running gateway's monitor. Blocks.
#pragma once

#include <functional>

#include "transports/io/address.h"

namespace canroute {

struct MonitorAddress {
  Endpoint endpoint;
  std::string token;
};

// Hands over the body as it arrives, for as long as `on_body` returns true. A stream may be silent for any time.
// Throws std::runtime_error with the cause.
void http_get(const MonitorAddress& monitor, const std::string& target, bool is_stream,
              const std::function<bool(std::string_view)>& on_body);

// The body of /api/status.
std::string fetch_status_json(const MonitorAddress& monitor);

std::string percent_encoded(std::string_view text);

}  // namespace canroute
