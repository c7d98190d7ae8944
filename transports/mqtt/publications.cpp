#include "transports/mqtt/publications.h"

#include <fmt/core.h>

#include <cmath>
#include <nlohmann/json.hpp>

#include "can/frame_text.h"
#include "text/text.h"

namespace canroute {
namespace {

std::string json_text(const nlohmann::ordered_json& json) {
  return json.dump(-1, ' ', false, nlohmann::json::error_handler_t::replace);
}

std::string id_digits(TaggedId id) { return fmt::format("{:0{}X}", id & kMaxExtendedId, is_extended(id) ? 8 : 3); }

void add_member(std::string& members, const std::string& name, std::string_view value) {
  members.append(members.empty() ? "" : ",").append(json_text(name)).append(":").append(value);
}

// Home Assistant recognises a unit only in its own spelling.
std::string home_assistant_unit(const std::string& unit) {
  for (const std::string_view celsius : {"degC", "deg C", "Cel"}) {
    if (equals_ignoring_case(unit, celsius)) return "°C";
  }
  return equals_ignoring_case(unit, "degF") ? "°F" : unit;
}

// The sensor definition for a signal. A multiplexed signal can be absent from a message, and its sensor should then
// keep its value. So the template gives the current state for a named value, and for a number an empty text, which Home
// Assistant ignores.
nlohmann::ordered_json sensor_of(const Signal& signal) {
  const std::string key = json_text(signal.name);
  const auto is_a_state = [&](const auto& entry) { return signal.marker_of(entry.first) == Marker::kNone; };
  if (signal.unit.empty() && std::ranges::any_of(signal.value_names, is_a_state)) {
    return {{"value_template",
             fmt::format("{{{{ value_json.names.get({0}, value_json.signals.get({0}, this.state)) }}}}", key)}};
  }
  nlohmann::ordered_json sensor = {{"value_template", fmt::format("{{{{ value_json.signals.get({}, '') }}}}", key)},
                                   {"state_class", "measurement"}};
  if (!signal.unit.empty()) sensor["unit_of_measurement"] = home_assistant_unit(signal.unit);
  return sensor;
}

}  // namespace

std::string topic_level(std::string_view name) {
  std::string level;
  for (const char letter : name) {
    const auto byte = static_cast<unsigned char>(letter);
    level +=
        byte < 0x80 && (std::isalnum(byte) != 0 || byte == '_') ? std::string(1, letter) : fmt::format("-{:02X}", byte);
  }
  return level;
}

Publisher::Publisher(const MqttSettings& settings) : settings_(settings) {
  if (!settings.publishes_signals || std::ranges::none_of(settings.database->messages(), &Message::spans_frames))
    return;
  SessionObserver& observer = *this;
  reassembler_.emplace(settings.multi_frame, observer);
}

const Publisher::Result& Publisher::publish(const Outgoing& outgoing, Duration unix_offset) {
  const Frame& frame = outgoing.frame;
  result_ = {.loss = DropReason::kUnwanted};
  time_ = outgoing.received.time_since_epoch() + unix_offset;
  if (settings_.publishes_frames)
    result_.values.push_back(
        {fmt::format("{}/frames/{}", settings_.topic, id_digits(frame.tagged_id())), to_text(frame)});
  if (reassembler_ && reassembler_->is_part(frame)) {
    result_.loss = DropReason::kIncomplete;  // took() overrides this if the reassembler accepts the frame.
    reassembler_->expire(outgoing.received);
    reassembler_->take(frame, 0, outgoing.received);
  } else if (settings_.publishes_signals && !frame.remote) {
    if (const Message* message = settings_.database->find(frame.tagged_id()))
      add_signals(*message, frame.tagged_id(), frame.payload());
  }
  if (!result_.values.empty()) result_.loss.reset();
  return result_;
}

void Publisher::begun(MessageSession& session) {
  session.collects = session.size <= session.message->capacity() &&
                     settings_.database->find_at_any_priority(session.head.tagged_id()) != nullptr;
}

void Publisher::took(MessageSession& session, const Frame& /*frame*/, bool /*from_receiver*/) {
  result_.loss = session.collects ? std::nullopt : std::optional(DropReason::kUnwanted);
}

void Publisher::completed(MessageSession& session) {
  const TaggedId id = session.head.tagged_id();
  if (session.collects) add_signals(*settings_.database->find_at_any_priority(id), id, session.message->payload());
}

void Publisher::ended(MessageSession& session, MessageEvent /*how*/) {
  if (session.collects && !session.was_complete) result_.has_incomplete_message = true;
}

// The JSON is built as text, because converting a 64-bit signal to a double would lose digits.
void Publisher::add_signals(const Message& message, TaggedId id, Bytes payload) {
  std::string signals;
  std::string names;
  std::string markers;
  message.for_each_value(payload, [&](const Signal& signal, std::uint64_t bits) {
    const Marker marker = signal.marker_of(bits);
    const bool is_number = marker == Marker::kNone && std::isfinite(signal.physical(bits));
    add_member(signals, signal.name, is_number ? signal.value_text(bits) : "null");
    if (marker != Marker::kNone) {
      add_member(markers, signal.name, json_text(kMarkerNames[static_cast<std::size_t>(marker)]));
    } else if (const std::string* name = signal.name_of(bits)) {
      add_member(names, signal.name, json_text(*name));
    }
  });
  const auto sender = message.j1939 ? std::optional(static_cast<std::uint8_t>(j1939::source(id))) : std::nullopt;
  std::string topic = fmt::format("{}/signals/{}", settings_.topic, topic_level(message.name));
  if (sender) topic += fmt::format("/{:02X}", *sender);
  if (!settings_.discovery_prefix.empty() && sensors_ < kMaxSensors && announced_topics_.insert(topic).second)
    announce(message, topic, sender);
  result_.values.push_back(
      {std::move(topic),
       fmt::format(R"({{"time":{}.{:06},"id":"{}","signals":{{{}}},"names":{{{}}},"markers":{{{}}}}})", time_ / 1s,
                   time_ % 1s / 1us, id_digits(id), signals, names, markers)});
}

// topic_level() never produces two hyphens in a row, so "--" is a safe separator inside an id.
void Publisher::announce(const Message& message, const std::string& topic, std::optional<std::uint8_t> sender) {
  const std::string node = "canroute--" + topic_level(settings_.topic);
  for (const Signal& signal : message.signals) {
    if (!signal.flaw.empty() || sensors_ == kMaxSensors) continue;
    result_.has_reached_sensor_limit = ++sensors_ == kMaxSensors;
    const std::string object =
        topic_level(message.name) + (sender ? fmt::format("--{:02X}", *sender) : "") + "--" + topic_level(signal.name);
    nlohmann::ordered_json sensor = {
        {"name", fmt::format("{}{} {}", message.name, sender ? fmt::format(" 0x{:02X}", *sender) : "", signal.name)},
        {"unique_id", fmt::format("{}--{}", node, object)},
        {"state_topic", topic},
        {"availability_topic", settings_.topic + "/status"},
        {"device",
         {{"identifiers", nlohmann::ordered_json::array({node})}, {"name", settings_.topic}, {"model", "canroute"}}}};
    sensor.update(sensor_of(signal));
    result_.announcements.push_back(
        {fmt::format("{}/sensor/{}/{}/config", settings_.discovery_prefix, node, object), json_text(sensor)});
  }
}

}  // namespace canroute
