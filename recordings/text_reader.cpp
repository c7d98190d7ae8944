#include "recordings/text_reader.h"

#include <variant>

#include "recordings/asc.h"
#include "recordings/candump.h"
#include "recordings/lines.h"
#include "recordings/trc.h"
#include "text/pasted.h"

namespace canroute {
namespace {

class TextReader final : public FrameReader {
 public:
  TextReader(ByteStream& bytes, LogRemarks& remarks)
      : lines_(bytes), remarks_(remarks), parser_(CandumpParser(&remarks)) {}

  std::optional<LoggedFrame> next() override {
    while (const auto line = next_line()) {
      if (!format_known_) look_for_format(*line);
      if (auto logged = lines_.follows_nuls() ? parse_after_nuls(*line) : parse(*line)) {
        format_known_ = true;
        has_stamps_ = logged->stamp.has_value();
        return logged;
      }
    }
    return std::nullopt;
  }

  [[nodiscard]] std::string_view unit() const override { return "line"; }
  [[nodiscard]] std::size_t position() const override { return lines_.number(); }

 private:
  std::optional<std::string_view> next_line() {
    try {
      const auto line = lines_.next();
      const auto is_unusual = [](unsigned char byte) { return byte == 0x1B || byte >= 0x80; };
      if (!line || std::ranges::none_of(*line, is_unusual)) return line;
      return cleaned_ = with_plain_spaces(without_colours(*line));
    } catch (const LongLine& line) {
      if (format_known_) throw;
      throw UnreadableLog(std::string(line.what()) + ", so this is not a candump log or another recording");
    }
  }

  void look_for_format(std::string_view line) {
    if (AscParser::recognises(line)) parser_.emplace<AscParser>(remarks_);
    if (TrcParser::recognises(line)) parser_.emplace<TrcParser>(remarks_);
    format_known_ = !std::holds_alternative<CandumpParser>(parser_);
  }

  std::optional<LoggedFrame> parse(std::string_view line) {
    return std::visit([line](auto& parser) { return parser.parse(line); }, parser_);
  }

  // NULs may have overwritten the start of this line, and the rest can still look valid: '678#11' is a frame, but may
  // be the end of '(1.0) can0 12345678#11'. So the frame is accepted only if the line still has its first field.
  std::optional<LoggedFrame> parse_after_nuls(std::string_view line) {
    try {
      auto logged = parse(line);
      if (!logged || logged->stamp || (!has_stamps_ && !logged->interface.empty())) return logged;
    } catch (const UnreadableLog&) {
      throw;
    } catch (const BadInput&) {  // NOLINT(bugprone-empty-catch): the NULs are the cause to report.
    }
    throw LogGap("skipped " + in_quotes(line) + ", the rest of a line whose start is lost");
  }

  LogLines lines_;
  std::string cleaned_;
  LogRemarks& remarks_;
  std::variant<CandumpParser, AscParser, TrcParser> parser_;
  bool format_known_ = false;
  bool has_stamps_ = false;
};

}  // namespace

std::unique_ptr<FrameReader> text_reader(ByteStream& bytes, LogRemarks& remarks) {
  return std::make_unique<TextReader>(bytes, remarks);
}

}  // namespace canroute
