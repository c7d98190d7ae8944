// `canroute decode`: prints the signals of each frame in a recording, as text or as JSON lines.
#include <fmt/core.h>

#include <cmath>
#include <nlohmann/json.hpp>
#include <set>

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

// Writes six decimals, or nine if the timestamp is finer than a microsecond.
void append_seconds(std::string& text, Duration time) {
  constexpr std::int64_t kBillion = 1'000'000'000;
  std::array<char, 20> digits{};
  text.append(digits.data(), std::to_chars(digits.begin(), digits.end(), time.count() / kBillion).ptr);
  std::to_chars(digits.begin(), digits.end(), kBillion + time.count() % kBillion);
  text.append(".").append(&digits[1], time % 1us == 0ns ? 6 : 9);
}

// A single frame, or a reassembled multi-frame message.
struct Decoded {
  const LoggedFrame& logged;
  std::string text;
  std::span<const std::uint8_t> payload;
  const Message* message = nullptr;
  std::vector<const Signal*> left_out;
};

// Whether the signal should be in this payload but cannot be decoded. A signal that its multiplexer does not select is
// not expected, so it does not count.
bool is_left_out(const Signal& signal, std::span<const std::uint8_t> payload) {
  if (!signal.flaw.empty()) return true;
  bool is_too_short = signal.field.bytes_needed() > payload.size();
  for (const Selection& selection : signal.selections) {
    if (selection.selector.bytes_needed() > payload.size()) {
      is_too_short = true;
    } else if (std::ranges::none_of(selection.ranges, [value = selection.selector.read(payload)](auto range) {
                 return value >= range.first && value <= range.second;
               })) {
      return false;
    }
  }
  return is_too_short;
}

// Formats the JSON output. Quoting a name costs more than decoding its signal, so each name is quoted only once, and
// one buffer is reused for every line.
class JsonLines {
 public:
  // The result is valid until the next call.
  std::string_view line(const Decoded& decoded) {
    const Message* message = decoded.message;
    line_ = R"({"time": )";
    if (decoded.logged.stamp) append_seconds(line_, *decoded.logged.stamp);
    line_.append(decoded.logged.stamp ? "" : "null")
        .append(R"(, "interface": )")
        .append(quoted_interface(decoded.logged.interface));
    line_.append(R"(, "frame": ")").append(decoded.text).append(R"(", "message": )");
    if (message == nullptr) return line_.append("null, \"signals\": {}}\n");
    const Names& names = names_of(*message);
    line_.append(names.message).append(R"(, "signals": {)");
    markers_.clear();
    std::size_t count = 0;
    message->for_each_value(decoded.payload, [&](const Signal& signal, std::uint64_t bits) {
      const std::string_view key = names.keys[static_cast<std::size_t>(&signal - message->signals.data())];
      // Numbers are formatted by the signal itself, because a double cannot hold every 64-bit value.
      line_.append(key.substr(count++ == 0 ? kComma.size() : 0))
          .append(std::isfinite(signal.physical(bits)) ? signal.value_text(bits) : "null");
      if (const Marker marker = signal.marker_of(bits); marker != Marker::kNone)
        markers_.append(key).append("\"").append(kMarkerNames[static_cast<std::size_t>(marker)]).append("\"");
    });
    if (!markers_.empty()) line_.append(R"(}, "markers": {)").append(markers_, kComma.size());
    if (decoded.left_out.empty()) return line_.append("}}\n");
    line_.append(R"(}, "left_out": {)");
    for (const Signal* signal : decoded.left_out) {
      const std::string_view key = names.keys[static_cast<std::size_t>(signal - message->signals.data())];
      line_.append(key.substr(signal == decoded.left_out.front() ? kComma.size() : 0))
          .append(signal->flaw.empty() ? R"("too_short")" : R"("flawed")");
    }
    return line_.append("}}\n");
  }

 private:
  static constexpr std::string_view kComma = ", ";

  struct Names {
    std::string message;
    std::vector<std::string> keys;  // For each signal: a comma, its name and a colon.
  };

  const std::string& quoted_interface(const std::string& interface) {
    constexpr std::size_t kMaxKept = 256;
    if (const auto found = interfaces_.find(interface); found != interfaces_.end()) return found->second;
    if (interfaces_.size() == kMaxKept) interfaces_.clear();
    return interfaces_[interface] = interface.empty() ? "null" : json_string(interface);
  }

  const Names& names_of(const Message& message) {
    Names& names = names_[&message];
    if (!names.message.empty()) return names;
    names.message = json_string(message.name);
    for (const Signal& signal : message.signals)
      names.keys.push_back(fmt::format("{}{}: ", kComma, json_string(signal.name)));
    return names;
  }

  std::unordered_map<const Message*, Names> names_;
  std::map<std::string, std::string> interfaces_;
  std::string line_;
  std::string markers_;
};

// Shows the timestamp as it is in the recording, even if it runs backwards. A missing timestamp is left out.
std::string heading_of(const LoggedFrame& logged) {
  std::string stamp = logged.stamp_text;
  if (stamp.empty() && logged.stamp) append_seconds(stamp, *logged.stamp);
  return (stamp.empty() ? "" : fmt::format("({}) ", stamp)) + (logged.interface.empty() ? "" : logged.interface + " ");
}

std::string table_lines(const Decoded& decoded) {
  const Message* message = decoded.message;
  const std::string line = heading_of(decoded.logged) + decoded.text;
  std::vector<std::vector<std::string>> rows;
  if (message != nullptr) {
    message->for_each_value(decoded.payload, [&](const Signal& signal, std::uint64_t bits) {
      const std::string* name = signal.name_of(bits);
      const std::string marker(kMarkerTexts[static_cast<std::size_t>(signal.marker_of(bits))]);
      rows.push_back({"  ", signal.name, marker.empty() ? signal.value_text(bits) : marker,
                      name != nullptr ? "(" + *name + ")" : (marker.empty() ? signal.unit : "")});
    });
  }
  return printable(line + "  " + (message != nullptr ? message->name : "(unknown)")) + "\n" + table_text(rows, "llrl");
}

// Prints each frame. After the last frame of a multi-frame message that is in the database, prints that message too.
class Decoder final : private SessionObserver {
 public:
  Decoder(const Database& database, const LogReader& log, bool json)
      : database_(database), log_(log), json_(json), reassembler_(multi_frame_of(database), *this) {}

  void take(const LoggedFrame& logged) {
    const Frame& frame = logged.frame;
    const bool is_part = reassembler_.is_part(frame);
    const bool is_fragment = is_part && !j1939::is_transport_frame(frame);
    logged_ = &logged;
    Decoded decoded{logged, to_text(frame), is_fragment ? std::span<const std::uint8_t>() : frame.payload(),
                    frame.error ? nullptr : database_.find(frame.tagged_id())};
    if (!is_fragment && !frame.remote) find_left_out(decoded);
    show(decoded);
    if (!is_part) return;
    reassembler_.expire(TimePoint(logged.time));
    reassembler_.take(frame, std::hash<std::string>()(logged.interface), TimePoint(logged.time));
  }

  void finish() const {
    if (begun_ > completed_)
      print_notice(fmt::format("left out the signals of {} whose frames are not all in the log",
                               counted(begun_ - completed_, "message")));
  }

 private:
  const Message* message_of(const MessageSession& session) const {
    return database_.find_at_any_priority(session.head.tagged_id());
  }

  void begun(MessageSession& session) override {
    session.collects = session.size <= session.message->capacity();
    if (message_of(session) != nullptr) ++begun_;
  }

  void completed(MessageSession& session) override {
    const Message* message = message_of(session);
    if (message == nullptr || !session.collects) return;
    ++completed_;
    Decoded decoded{*logged_, to_text(session.head, *session.message), session.message->payload(), message};
    find_left_out(decoded);
    show(decoded);
  }

  // Lists the signals that cannot be decoded. Each is reported on standard error only the first time.
  void find_left_out(Decoded& decoded) {
    if (decoded.message == nullptr) return;
    std::vector<std::string> too_short;
    for (const Signal& signal : decoded.message->signals) {
      if (!is_left_out(signal, decoded.payload)) continue;
      decoded.left_out.push_back(&signal);
      if (!reported_.insert(&signal).second) continue;
      if (signal.flaw.empty()) {
        too_short.push_back(signal.name);
      } else {
        print_notice(fmt::format("{}.{} is left out: {}", decoded.message->name, signal.name, signal.flaw));
      }
    }
    if (too_short.empty()) return;
    print_notice(fmt::format(
        "{}: this {} has only {}, so these signals are left out of it and of any other frame that is too short: {}",
        log_.place(), decoded.message->name, counted(decoded.payload.size(), "byte"), join(too_short)));
  }

  void show(const Decoded& decoded) { json_ ? print(json_lines_.line(decoded)) : print(table_lines(decoded)); }

  const Database& database_;
  const LogReader& log_;
  bool json_;
  JsonLines json_lines_;
  Reassembler reassembler_;
  const LoggedFrame* logged_ = nullptr;
  std::set<const Signal*> reported_;
  std::size_t begun_ = 0;  // Counts the multi-frame messages that are in the database.
  std::size_t completed_ = 0;
};

}  // namespace

int decode_command(const DecodeOptions& options) {
  std::size_t skipped = 0;
  const Database database(read_dbc_file(options.database, count_damage(skipped)));
  std::size_t damaged = 0;
  LogFile log(options.log, count_damage(damaged), flush_output);
  Decoder decoder(database, log, options.json);
  while (const auto logged = log.next()) decoder.take(*logged);
  flush_output();
  decoder.finish();
  print_notes(log);
  if (damaged > 0) throw BadInput("skipped " + counted(damaged, fmt::format("damaged {}", log.unit())));
  return 0;
}

}  // namespace canroute
