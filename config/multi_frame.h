// Reads a route's keys for J1939 and NMEA 2000, and warns about rules that need `multi_frame` but lack it.
#pragma once

#include "config/value.h"
#include "gateway/plan.h"

namespace canroute {

std::vector<Key> multi_frame_keys();
// Call this after the route's ports have been read.
void read_multi_frame_keys(const Fields& fields, RoutePlan& route);
// Reads the `multi_frame` of a periodic message.
MultiFrame read_multi_frame_for_sending(const Value& kind);
void warn_if_sent_as_fd(const Value& where, const Message& message, const RoutePlan& route);

void warn_if_group_spans_frames(const Value& where, std::uint32_t pgn, const RoutePlan& route);
void warn_if_groups_span_frames(const Value& where, std::uint32_t first, std::uint32_t last, const RoutePlan& route);
void warn_if_message_spans_frames(const Value& where, const Message& message, const RoutePlan& route);

}  // namespace canroute
