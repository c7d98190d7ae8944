#include <fmt/core.h>

#include <cmath>
#include <nlohmann/json.hpp>

#include "can/frame_text.h"
#include "cli/loading.h"
#include "cli/terminal.h"
#include "config/files.h"
#include "text/text.h"

namespace canroute {
namespace {

std::string json_string(const std::string& text) {
  return nlohmann::json(text).dump(-1, ' ', false, nlohmann::json::error_handler_t::replace);
}

// Numbers are written from their own text, since a 64-bit signal does not survive a double.
std::string json_line(const Frame& frame, const Message* message) {
  std::vector<std::string> pairs;
  if (message != nullptr) {
    message->for_each_value(frame, [&](const Signal& signal, std::uint64_t bits) {
      pairs.push_back(json_string(signal.name) + ": " +
                      (std::isfinite(signal.physical(bits)) ? signal.value_text(bits) : "null"));
    });
  }
  return fmt::format(R"({{"frame": "{}", "message": {}, "signals": {{{}}}}})", to_text(frame),
                     message != nullptr ? json_string(message->name) : "null", join(pairs)) +
         "\n";
}

std::string table_lines(const LoggedFrame& logged, const Message* message) {
  std::vector<std::vector<std::string>> rows;
  if (message != nullptr) {
    message->for_each_value(logged.frame, [&](const Signal& signal, std::uint64_t bits) {
      const std::string* name = signal.name_of(bits);
      rows.push_back({"  ", signal.name, signal.value_text(bits), name != nullptr ? "(" + *name + ")" : signal.unit});
    });
  }
  return printable(log_line(logged.time, logged.interface, logged.frame) + "  " +
                   (message != nullptr ? message->name : "(unknown)")) +
         "\n" + table_text(rows, "llrl");
}

}  // namespace

int decode_command(const DecodeOptions& options) {
  std::size_t skipped = 0;
  const Database database(read_dbc_file(options.database, count_damage(skipped)));
  std::size_t damaged = 0;
  LogFile log(options.log, count_damage(damaged), flush_output);
  while (const auto logged = log.next()) {
    const Message* message = logged->frame.error ? nullptr : database.find(logged->frame.tagged_id());
    print(options.json ? json_line(logged->frame, message) : table_lines(*logged, message));
  }
  if (damaged > 0) throw BadInput("skipped " + counted(damaged, "damaged line"));
  return 0;
}

}  // namespace canroute
