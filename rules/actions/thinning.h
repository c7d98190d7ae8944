// Actions that reduce the frame rate, for a fast bus that feeds a slow bus. State is kept for at most `max_ids` ids.
#pragma once

#include <optional>

#include "rules/action.h"
#include "time/token_bucket.h"

namespace canroute::actions {

// With `max_ids`, each id has its own limit. Without it, all frames of the rule share one limit.
ActionPtr rate_limit(Rate rate, std::optional<std::size_t> max_ids);
// Passes the first frame, and every n-th after it.
ActionPtr every_nth(std::uint32_t n, std::optional<std::size_t> max_ids);
// Passes a frame if its length or masked data differs from the last frame passed, or if that frame is at least
// `heartbeat` old. Bytes beyond the end of the mask are compared in full.
ActionPtr on_change(const std::vector<std::uint8_t>& mask, std::optional<Duration> heartbeat, std::size_t max_ids);

}  // namespace canroute::actions
