#include "analysis/port_traffic.h"

#include <set>

#include "analysis/message_traffic.h"
#include "text/text.h"

namespace canroute {
namespace {

constexpr std::size_t kMinFramesForPeriod = 3;

// The smallest jitter with which these timestamps fit the period. A burst shows as a jitter of several periods.
Duration jitter_of(const std::vector<Duration>& times, Duration period) {
  Duration jitter{};
  Duration latest = Duration::min();
  for (std::size_t i = 0; i < times.size(); ++i) {
    const Duration lateness = times[i] - times.front() - static_cast<std::int64_t>(i) * period;
    latest = std::max(latest, lateness);
    jitter = std::max(jitter, latest - lateness);
  }
  return jitter;
}

Duration recorded_time(Observations& observations, const std::string& port) {
  Duration first = Duration::max();
  Duration last = Duration::min();
  for (const auto& [key, series] : observations.on(port)) {
    first = std::min(first, series.times.front());
    last = std::max(last, series.times.back());
  }
  return first > last ? 0ns : last - first;
}

// A bus is assumed to carry multi-frame messages if a `multi_frame` route reads from it.
const MultiFrame* multi_frame_of(const Plan& plan, const std::string& port) {
  for (const RoutePlan& route : plan.routes) {
    if (route.multi_frame && std::ranges::count(route.from, port) > 0) return &*route.multi_frame;
  }
  return nullptr;
}

Duration declared_period(const Message* message) {
  if (message == nullptr) return {};
  return message->cycle_time > 0ns ? message->cycle_time : message->minimum_gap;
}

}  // namespace

// If a simulated node or a recording has an id, that takes precedence over the id's entry in the database.
void PortTraffic::learn_frames(std::size_t port) {
  const PortPlan& plan = plan_.ports[port];
  std::set<const Message*> covered;
  const auto add = [&](MessageStream stream) -> MessageStream& {
    const Message* message = plan.database ? plan.database->find(stream.frame.tagged_id()) : nullptr;
    if (message != nullptr) stream.name = message->name;
    covered.insert(message);
    return traffic_.streams.emplace_back(std::move(stream));
  };
  for (const PeriodicFrame& known : plan.traits().known_frames)
    add({.port = port, .frame = known.frame, .period = known.period});
  if (const auto& recording = plan.traits().known_recording; recording && observations_.on(plan.name).empty()) {
    for (Playback at(recording, false, {}); at.due() != kNever; at.advance())
      observations_.add(plan.name, at.due().time_since_epoch(), at.frame());
  }
  const MultiFrame* multi_frame = multi_frame_of(plan_, plan.name);
  const Duration recorded = recorded_time(observations_, plan.name);
  for (const auto& [key, series] : observations_.on(plan.name))
    learn_series(series.times, recorded, add({port, series.longest, series.length_varies}));
  if (!plan.database) return;
  if (multi_frame != nullptr) {
    for (const MessageSeries& series : find_messages(observations_.frames_on(plan.name), *multi_frame))
      covered.insert(plan.database->find(series.head.tagged_id()));
  }
  for (const Message& message : plan.database->messages()) {
    if (covered.contains(&message) || equals_ignoring_case(message.sender, plan.dbc_node)) continue;
    if (multi_frame != nullptr && message.spans_frames()) {
      learn_declared_message(port, message, *multi_frame);
    } else {
      add({.port = port, .frame = message.blank_frame(), .period = declared_period(&message)});
    }
    if (declared_period(&message) > 0ns) continue;
    traffic_.unbounded.push_back(
        {plan.name, message.id,
         message.name +
             " has neither a cycle time nor a minimum gap in the DBC file; add one, or give a recording with --log"});
  }
}

std::vector<LongMessageStream> PortTraffic::learn_messages(std::size_t port, const MultiFrame& settings) {
  const std::string& name = plan_.ports[port].name;
  const Duration recorded = recorded_time(observations_, name);
  std::vector<LongMessageStream> result;
  for (const MessageSeries& series : find_messages(observations_.frames_on(name), settings)) {
    MessageStream messages{.port = port, .frame = series.head};
    learn_series(series.times, recorded, messages);
    const auto carrier = std::ranges::find_if(traffic_.streams, [&](const MessageStream& stream) {
      return stream.port == port && stream.route == nullptr &&
             stream.frame.tagged_id() == (series.data_id | kExtendedTag);
    });
    if (carrier != traffic_.streams.end()) messages.source = carrier - traffic_.streams.begin();
    result.push_back({messages, series.size, series.envelope});
  }
  std::ranges::copy_if(declared_messages_, std::back_inserter(result),
                       [port](const LongMessageStream& declared) { return declared.stream.port == port; });
  return result;
}

void PortTraffic::learn_declared_message(std::size_t port, const Message& message, const MultiFrame& settings) {
  const Frame head{.id = message.id & kMaxExtendedId, .extended = true};
  const std::size_t size = std::min<std::size_t>(message.full_length, kMaxTransportSize);
  MessageStream stream{.port = port, .frame = head, .name = message.name, .period = declared_period(&message)};
  stream.source = traffic_.streams.size();
  declared_messages_.push_back({stream, size});
  stream.source.reset();
  std::ranges::move(frame_streams_of(stream, size, {}, settings), std::back_inserter(traffic_.streams));
}

void PortTraffic::learn_series(const std::vector<Duration>& times, Duration recorded, MessageStream& stream) {
  const PortPlan& plan = plan_.ports[stream.port];
  const Duration declared = declared_period(plan.database ? plan.database->find(stream.frame.tagged_id()) : nullptr);
  // An id that appears only briefly, such as one diagnostic response, counts as one burst in the whole recording.
  const Duration span = times.back() - times.front();
  const Duration mean =
      span * 20 < recorded ? recorded / std::ssize(times) : span / std::max<std::int64_t>(std::ssize(times) - 1, 1);
  const Duration observed = times.size() < kMinFramesForPeriod ? 0ns : mean;
  stream.period = declared > 0ns && observed > 0ns ? std::min(declared, observed) : std::max(declared, observed);
  stream.jitter = jitter_of(times, stream.period);
  if (stream.period == 0ns)
    traffic_.unbounded.push_back({plan.name, stream.frame.tagged_id(),
                                  "the recording has too few of its frames to show a period; record for longer"});
}

}  // namespace canroute
