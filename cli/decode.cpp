#include <fmt/core.h>

#include <cmath>
#include <nlohmann/json.hpp>

#include "can/frame_text.h"
#include "cli/loading.h"
#include "cli/terminal.h"
#include "config/files.h"
#include "messages/nmea2000/fast_packet.h"
#include "messages/reassembler.h"
#include "text/text.h"

namespace canroute {
namespace {

std::string json_string(const std::string& text) {
  return nlohmann::json(text).dump(-1, ' ', false, nlohmann::json::error_handler_t::replace);
}

// Numbers are written from their own text, since a 64-bit signal does not survive a double.
std::string json_line(const std::string& text, std::span<const std::uint8_t> payload, const Message* message) {
  std::vector<std::string> pairs;
  if (message != nullptr) {
    message->for_each_value(payload, [&](const Signal& signal, std::uint64_t bits) {
      pairs.push_back(json_string(signal.name) + ": " +
                      (std::isfinite(signal.physical(bits)) ? signal.value_text(bits) : "null"));
    });
  }
  return fmt::format(R"({{"frame": "{}", "message": {}, "signals": {{{}}}}})", text,
                     message != nullptr ? json_string(message->name) : "null", join(pairs)) +
         "\n";
}

std::string table_lines(const std::string& line, std::span<const std::uint8_t> payload, const Message* message) {
  std::vector<std::vector<std::string>> rows;
  if (message != nullptr) {
    message->for_each_value(payload, [&](const Signal& signal, std::uint64_t bits) {
      const std::string* name = signal.name_of(bits);
      rows.push_back({"  ", signal.name, signal.value_text(bits), name != nullptr ? "(" + *name + ")" : signal.unit});
    });
  }
  return printable(line + "  " + (message != nullptr ? message->name : "(unknown)")) + "\n" + table_text(rows, "llrl");
}

// Groups of NMEA 2000 lie on data page 1, and there a message of more than 8 bytes is a fast packet.
MultiFrame multi_frame_of(const Database& database) {
  MultiFrame settings{.max_message_size = kLongestMessage};
  for (const Message& message : database.messages()) {
    const std::uint32_t pgn = j1939::pgn(message.id);
    const bool is_known = nmea2000::is_known_fast_packet(pgn);
    if (message.spans_frames() && (is_known || (message.j1939 && pgn >> 16U == 1)))
      settings.fast_packet_pgns.push_back(pgn);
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

  // A transport session has a priority of its own, which says nothing about the id in the database.
  void completed(MessageSession& session) override {
    const Message* message = database_.find(session.head.tagged_id());
    for (std::uint32_t priority = 0; priority < 8 && message == nullptr; ++priority)
      message = database_.find((session.head.tagged_id() & ~(7U << 26U)) | priority << 26U);
    if (message != nullptr && session.collects)
      show(to_text(session.head, *session.message), session.message->payload(), message);
  }

  void show(const std::string& text, std::span<const std::uint8_t> payload, const Message* message) const {
    if (json_) return print(json_line(text, payload, message));
    print(table_lines(log_line(logged_->time, logged_->interface, text), payload, message));
  }

  const Database& database_;
  bool json_;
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
