// Actions that let fewer frames through, for a fast bus that feeds a slow one. State is kept for at most `max_ids`.
#pragma once

#include <optional>

#include "rules/action.h"
#include "time/token_bucket.h"

namespace canroute::actions {

// One allowance for the whole rule if `max_ids` is not given.
ActionPtr rate_limit(Rate rate, std::optional<std::size_t> max_ids);
// The first frame, and every n-th after it.
ActionPtr every_nth(std::uint32_t n, std::optional<std::size_t> max_ids);
// A frame whose length or masked data differs from the last one passed, or that comes `heartbeat` after it. Bytes past
// the end of the mask count in full.
ActionPtr on_change(const std::vector<std::uint8_t>& mask, std::optional<Duration> heartbeat, std::size_t max_ids);

}  // namespace canroute::actions
