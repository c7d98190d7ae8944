#include <fmt/core.h>

#include <cmath>
#include <nlohmann/json.hpp>

#include "can/frame_text.h"
#include "cli/loading.h"
#include "cli/terminal.h"
#include "config/files.h"
#include "gateway/plan.h"
#include "messages/reassembler.h"
#include "text/text.h"

namespace canroute {
namespace {

std::string json_string(const std::string& text) {
  return nlohmann::json(text).dump(-1, ' ', false, nlohmann::json::error_handler_t::replace);
}

// Quoting a name costs more than decoding its signal, so each name is quoted once, and one buffer serves every line.
class JsonLines {
 public:
  // Valid until the next call.
  std::string_view line(const std::string& text, std::span<const std::uint8_t> payload, const Message* message) {
    line_.assign(R"({"frame": ")").append(text).append(R"(", "message": )");
    if (message == nullptr) return line_.append("null, \"signals\": {}}\n");
    const Names& names = names_of(*message);
    line_.append(names.message).append(R"(, "signals": {)");
    markers_.clear();
    std::size_t count = 0;
    message->for_each_value(payload, [&](const Signal& signal, std::uint64_t bits) {
      const std::string_view key = names.keys[static_cast<std::size_t>(&signal - message->signals.data())];
      // Numbers are written from their own text, since a 64-bit signal does not survive a double.
      line_.append(key.substr(count++ == 0 ? kComma.size() : 0))
          .append(std::isfinite(signal.physical(bits)) ? signal.value_text(bits) : "null");
      if (const Marker marker = signal.marker_of(bits); marker != Marker::kNone)
        markers_.append(key).append("\"").append(kMarkerNames[static_cast<std::size_t>(marker)]).append("\"");
    });
    if (!markers_.empty()) line_.append(R"(}, "markers": {)").append(markers_, kComma.size());
    return line_.append("}}\n");
  }

 private:
  static constexpr std::string_view kComma = ", ";

  struct Names {
    std::string message;
    std::vector<std::string> keys;  // For each signal: a comma, its name and a colon.
  };

  const Names& names_of(const Message& message) {
    Names& names = names_[&message];
    if (!names.message.empty()) return names;
    names.message = json_string(message.name);
    for (const Signal& signal : message.signals)
      names.keys.push_back(fmt::format("{}{}: ", kComma, json_string(signal.name)));
    return names;
  }

  std::unordered_map<const Message*, Names> names_;
  std::string line_;
  std::string markers_;
};

std::string table_lines(const std::string& line, std::span<const std::uint8_t> payload, const Message* message) {
  std::vector<std::vector<std::string>> rows;
  if (message != nullptr) {
    message->for_each_value(payload, [&](const Signal& signal, std::uint64_t bits) {
      const std::string* name = signal.name_of(bits);
      const std::string marker(kMarkerTexts[static_cast<std::size_t>(signal.marker_of(bits))]);
      rows.push_back({"  ", signal.name, marker.empty() ? signal.value_text(bits) : marker,
                      name != nullptr ? "(" + *name + ")" : (marker.empty() ? signal.unit : "")});
    });
  }
  return printable(line + "  " + (message != nullptr ? message->name : "(unknown)")) + "\n" + table_text(rows, "llrl");
}

MultiFrame multi_frame_of(const Database& database) {
  MultiFrame settings{.max_message_size = kLongestMessage};
  for (const Message& message : database.messages()) {
    if (is_fast_packet(message)) settings.fast_packet_pgns.push_back(j1939::pgn(message.id));
  }
  std::ranges::sort(settings.fast_packet_pgns);
  return settings;
}

// Prints each frame, and after the last frame of a message that the database knows, that message too.
class Decoder final : private SessionObserver {
 public:
  Decoder(const Database& database, bool json)
      : database_(database), json_(json), reassembler_(multi_frame_of(database), *this) {}

  void take(const LoggedFrame& logged) {
    const Frame& frame = logged.frame;
    const bool is_part = reassembler_.is_part(frame);
    const bool is_fragment = is_part && !j1939::is_transport_frame(frame);
    logged_ = &logged;
    show(to_text(frame), is_fragment ? std::span<const std::uint8_t>() : frame.payload(),
         frame.error ? nullptr : database_.find(frame.tagged_id()));
    if (!is_part) return;
    reassembler_.expire(TimePoint(logged.time));
    reassembler_.take(frame, std::hash<std::string>()(logged.interface), TimePoint(logged.time));
  }

 private:
  void begun(MessageSession& session) override { session.collects = session.size <= session.message->capacity(); }

  void completed(MessageSession& session) override {
    const Message* message = database_.find_at_any_priority(session.head.tagged_id());
    if (message != nullptr && session.collects)
      show(to_text(session.head, *session.message), session.message->payload(), message);
  }

  void show(const std::string& text, std::span<const std::uint8_t> payload, const Message* message) {
    if (json_) return print(json_lines_.line(text, payload, message));
    print(table_lines(log_line(logged_->time, logged_->interface, text), payload, message));
  }

  const Database& database_;
  bool json_;
  JsonLines json_lines_;
  Reassembler reassembler_;
  const LoggedFrame* logged_ = nullptr;
};

}  // namespace

int decode_command(const DecodeOptions& options) {
  std::size_t skipped = 0;
  const Database database(read_dbc_file(options.database, count_damage(skipped)));
  std::size_t damaged = 0;
  LogFile log(options.log, count_damage(damaged), flush_output);
  Decoder decoder(database, options.json);
  while (const auto logged = log.next()) decoder.take(*logged);
  if (damaged > 0) throw BadInput("skipped " + counted(damaged, "damaged line"));
  return 0;
}

}  // namespace canroute
