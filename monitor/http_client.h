// A minimal blocking HTTP client, with which subcommands query the monitor of a running gateway.
#pragma once

#include <functional>

#include "transports/io/address.h"

namespace canroute {

struct MonitorAddress {
  Endpoint endpoint;
  std::string token;
};

// Passes the body to `on_body` in pieces as it arrives, until `on_body` returns false. With `is_stream`, there is no
// timeout while reading the body. Throws std::runtime_error with the cause.
void http_get(const MonitorAddress& monitor, const std::string& target, bool is_stream,
              const std::function<bool(std::string_view)>& on_body);

// The body of /api/status.
std::string fetch_status_json(const MonitorAddress& monitor);

std::string percent_encoded(std::string_view text);

}  // namespace canroute
