#include "transports/mqtt/commands.h"

#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "can/frame_text.h"
#include "messages/segmentation.h"
#include "signals/markers.h"
#include "text/text.h"
#include "transports/mqtt/publications.h"

namespace canroute {
namespace {

Number number_of(const nlohmann::json& value) {
  if (value.is_boolean()) return Number::whole(value.get<bool>() ? 1 : 0);
  if (value.is_number_unsigned()) return Number::whole(value.get<std::uint64_t>());
  if (value.is_number_integer()) return Number::of_signed(value.get<std::int64_t>());
  return Number::exact_if_whole(value.get<double>());
}

// A value out of range is refused and not clamped, because clamping would send a command that nobody gave.
std::uint64_t bits_of_json(const Signal& signal, const nlohmann::json& value) {
  if (!signal.flaw.empty()) throw BadInput(fmt::format("{} cannot be used: {}", signal.name, signal.flaw));
  if (value.is_null()) {
    if (signal.not_available_bits) return *signal.not_available_bits;
    throw BadInput(signal.name + " cannot be null, because the signal has no \"not available\" value");
  }
  if (value.is_string()) {
    if (const auto bits = bits_of_name(signal, value.get<std::string>())) return *bits;
    throw BadInput(fmt::format("{} is not the name of a value of {}; write a number without quotes",
                               in_quotes(value.get<std::string>()), signal.name));
  }
  if (value.is_structured()) throw BadInput(signal.name + " takes a number, the name of a value, or null");
  const Encoded encoded = signal.encode(number_of(value));
  if (encoded.saturated) throw BadInput(fmt::format("{} is outside the range of {}", value.dump(), signal.name));
  return encoded.bits;
}

// Multiplexer signals are written first, since they decide which other signals the message contains.
void write_json_signals(const Message& message, const nlohmann::json& values, std::span<std::uint8_t> payload) {
  for (const auto& entry : values.items()) {
    const Signal* signal = message.find_signal(entry.key());
    if (signal == nullptr)
      throw BadInput("there is no signal " + in_quotes(entry.key()) + suggestion(entry.key(), message.signal_names()));
    const std::uint64_t bits = bits_of_json(*signal, entry.value());
    if (signal->is_multiplexer && signal->field.bytes_needed() <= payload.size()) signal->field.write(payload, bits);
  }
  for (const Signal& signal : message.signals) {
    const auto value = values.find(signal.name);
    if (!signal.flaw.empty() || !signal.present_in(payload)) {
      if (value != values.end()) throw BadInput(signal.name + " is not in the message at this multiplexer value");
    } else if (value != values.end()) {
      signal.field.write(payload, bits_of_json(signal, *value));
    } else if (signal.not_available_bits && !signal.is_multiplexer) {
      signal.field.write(payload, *signal.not_available_bits);
    } else {
      throw BadInput(signal.name + " is missing; give it a value, because the signal has no \"not available\" value");
    }
  }
}

}  // namespace

CommandReader::CommandReader(const MqttSettings& settings)
    : settings_(settings), send_topic_(settings.topic + "/send") {
  if (!settings.database) return;
  for (const Message& message : settings.database->messages())
    messages_.emplace(send_topic_ + "/" + topic_level(message.name), &message);
}

std::vector<Frame> CommandReader::read(std::string_view topic, std::string_view payload) {
  if (payload.size() > kLargestPayload)
    throw BadInput(fmt::format("the payload has {} bytes, and the limit is {}", payload.size(), kLargestPayload));
  if (payload.starts_with("\xEF\xBB\xBF")) payload.remove_prefix(3);
  if (topic == send_topic_) {
    if (trim(payload).starts_with('{'))
      throw BadInput(
          fmt::format("this topic takes a frame like 123#DEADBEEF; publish JSON signals to {}/MESSAGE", send_topic_));
    const Frame frame = parse_frame(trim(payload));
    if (frame.error) throw BadInput("an error frame cannot be sent");
    return {frame};
  }
  const auto message = messages_.find(topic);
  if (message == messages_.end()) throw BadInput("the port's DBC file has no message with the name in this topic");
  return frames_of_signals(*message->second, payload);
}

std::vector<Frame> CommandReader::frames_of_signals(const Message& message, std::string_view payload) {
  const auto values = nlohmann::json::parse(payload, nullptr, false);
  if (!values.is_object()) throw BadInput(R"(the payload is not a JSON object like {"Speed": 12.5})");
  const MultiFrame& settings = settings_.multi_frame;
  if (!message.spans_frames()) {
    Frame frame = message.blank_frame();
    write_json_signals(message, values, frame.payload());
    return {frame};
  }
  const Frame head{.id = message.id & kMaxExtendedId, .extended = true};
  MessageBuffer whole(message.full_length);
  whole->resize(message.full_length);
  message.write_blank(whole->payload(), std::nullopt);
  write_json_signals(message, values, whole->payload());
  if (const char* flaw = flaw_of(head, *whole)) throw BadInput(flaw);
  if (is_connection(settings.framing_for(head, whole->size(), whole->envelope)))
    throw BadInput("this message needs a J1939 connection, which a port cannot open; compose it under 'periodic'");
  whole->envelope.sequence = sequences_[message.id]++ % 8;
  return frames_of(head, *whole, settings);
}

}  // namespace canroute
