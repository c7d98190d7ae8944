// `canroute dump`: streams the frames of a running gateway from its monitor, as a candump log or as pcapng.
#include <unistd.h>

#include <nlohmann/json.hpp>

#include "can/frame_text.h"
#include "cli/loading.h"
#include "cli/terminal.h"
#include "recordings/pcapng_writer.h"
#include "text/text.h"

namespace canroute {
namespace {

constexpr std::int64_t kLatestMicrosecond = Duration::max() / 1us;

std::vector<std::string> port_names(const MonitorAddress& monitor) {
  const nlohmann::json status = nlohmann::json::parse(fetch_status_json(monitor), nullptr, false);
  std::vector<std::string> names;
  if (!status.is_object()) return names;
  for (const nlohmann::json& port : status.value("ports", nlohmann::json::array())) names.push_back(port.at("name"));
  return names;
}

class DumpPrinter {
 public:
  explicit DumpPrinter(const DumpOptions& options)
      : options_(options), ids_(options.ids.empty() ? IdSet::all() : IdSet()) {
    for (const std::string& ids : options.ids) ids_.add(IdSet::parse(ids));
  }

  // Writes the interfaces first, because Wireshark does not show its capture window until it has read an interface.
  void begin_capture(const std::vector<std::string>& ports) {
    print(PcapngWriter::section());
    for (const std::string& port : ports) print(capture_.interface(port));
    flush_output();
  }

  // Handles the next part of the HTTP response. Returns false once `--count` frames have been shown.
  bool take(std::string_view part) {
    pending_ += part;
    std::string_view rest = pending_;
    for (std::size_t end = rest.find('\n'); end != std::string_view::npos && !done(); end = rest.find('\n')) {
      take_line(rest.substr(0, end));
      rest.remove_prefix(end + 1);
    }
    pending_.erase(0, pending_.size() - rest.size());
    flush_output();
    return !done();
  }

  [[nodiscard]] bool done() const { return options_.count != 0 && shown_ == options_.count; }

 private:
  // A line is "(TIME) PORT FRAME MARK". MARK is R, T or dropped:REASON, and a drop reason can be followed by the rule.
  void take_line(std::string_view line) {
    const auto words = split(line, ' ');
    if (line.starts_with('#') || words.size() < 4)
      return print_notice(trim(line.substr(line.starts_with('#') ? 1 : 0)));
    const bool both = options_.direction == "both";
    const bool wanted = words[3] == "R" ? both || options_.direction == "in"
                                        : (words[3] == "T" ? both || options_.direction == "out" : options_.dropped);
    if (!wanted || !ids_.contains(parse_frame(words[2]).tagged_id())) return;
    ++shown_;
    if (options_.pcap) return print_packet(line, words);
    // A dropped frame is printed as a comment, so that a tool that plays this log does not send it.
    print((words[3].size() > 1 ? "# " : "") + printable(line) + "\n");
  }

  void print_packet(std::string_view line, const std::vector<std::string_view>& words) {
    using Direction = PcapngWriter::Direction;
    std::string microseconds(words[0]);
    std::erase_if(microseconds, [](char letter) { return letter < '0' || letter > '9'; });
    const Direction direction =
        words[3] == "R" ? Direction::kIn : (words[3] == "T" ? Direction::kOut : Direction::kUnknown);
    const std::string_view mark = line.substr(static_cast<std::size_t>(words[3].data() - line.data()));
    print(capture_.packet(
        std::string(words[1]), 1us * (to_integer<std::int64_t>(microseconds).value_or(0) % kLatestMicrosecond),
        parse_frame(words[2]), direction,
        direction == Direction::kUnknown ? "dropped: " + std::string(mark.substr(mark.find(':') + 1)) : ""));
  }

  const DumpOptions& options_;
  IdSet ids_;
  PcapngWriter capture_;
  std::string pending_;
  std::size_t shown_ = 0;
};

}  // namespace

int dump_command(const DumpOptions& options) {
  DumpPrinter printer(options);
  const MonitorAddress monitor = monitor_address(options.monitor);
  if (options.pcap && isatty(STDOUT_FILENO) != 0)
    throw BadInput("pcapng is binary; write it to a file, or pipe it into 'wireshark -k -i -'");
  if (options.pcap) printer.begin_capture(options.port.empty() ? port_names(monitor) : std::vector{options.port});
  http_get(monitor, "/api/frames?rules=1&port=" + percent_encoded(options.port), true,
           [&](std::string_view part) { return printer.take(part); });
  if (!printer.done()) throw std::runtime_error("the gateway has closed the connection");
  return 0;
}

}  // namespace canroute
