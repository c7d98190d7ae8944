#include "can/frame_text.h"
#include "cli/loading.h"
#include "cli/terminal.h"
#include "text/text.h"

namespace canroute {
namespace {

class DumpPrinter {
 public:
  explicit DumpPrinter(const DumpOptions& options)
      : options_(options), ids_(options.ids.empty() ? IdSet::all() : IdSet()) {
    for (const std::string& ids : options.ids) ids_.add(IdSet::parse(ids));
  }

  // Whether to go on.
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
  // "(TIME) PORT FRAME MARK", where the mark is R, T or dropped:REASON.
  void take_line(std::string_view line) {
    const auto words = split(line, ' ');
    if (line.starts_with('#') || words.size() != 4) return complain(trim(line.substr(line.starts_with('#') ? 1 : 0)));
    const bool both = options_.direction == "both";
    const bool wanted = words[3] == "R" ? both || options_.direction == "in"
                                        : (words[3] == "T" ? both || options_.direction == "out" : options_.dropped);
    if (!wanted || !ids_.contains(parse_frame(words[2]).tagged_id())) return;
    // A dropped frame goes as a comment, so that whatever plays the log does not send it after all.
    print((words[3].size() > 1 ? "# " : "") + printable(line) + "\n");
    ++shown_;
  }

  const DumpOptions& options_;
  IdSet ids_;
  std::string pending_;
  std::size_t shown_ = 0;
};

}  // namespace

int dump_command(const DumpOptions& options) {
  DumpPrinter printer(options);
  http_get(monitor_address(options.monitor), "/api/frames?port=" + percent_encoded(options.port), true,
           [&](std::string_view part) { return printer.take(part); });
  if (!printer.done()) throw std::runtime_error("the gateway has closed the connection");
  return 0;
}

}  // namespace canroute
