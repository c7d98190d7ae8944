// A route's keys for J1939 and NMEA 2000, and the warnings for rules that would need them.
#pragma once

#include "config/value.h"
#include "gateway/plan.h"

namespace canroute {

std::vector<Key> multi_frame_keys();
// The route's ports have been read.
void read_multi_frame_keys(const Fields& fields, RoutePlan& route);
// For a periodic message.
MultiFrame read_multi_frame_for_sending(const Value& kind);
void warn_if_sent_as_fd(const Value& where, const Message& message, const RoutePlan& route);

void warn_if_group_spans_frames(const Value& where, std::uint32_t pgn, const RoutePlan& route);
void warn_if_groups_span_frames(const Value& where, std::uint32_t first, std::uint32_t last, const RoutePlan& route);
void warn_if_message_spans_frames(const Value& where, const Message& message, const RoutePlan& route);

}  // namespace canroute
