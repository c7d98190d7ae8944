#include "recordings/candump.h"

#include <fmt/core.h>

#include "can/frame_text.h"
#include "recordings/fields.h"

namespace canroute {
namespace {

// "2023-02-20 16:17:04.590873".
std::optional<Duration> parse_date(std::string_view text) {
  const auto date = split(take_word(text), '-');
  if (date.size() != 3) return std::nullopt;
  const auto field = [&](std::size_t index) { return to_integer<unsigned>(date[index]).value_or(0); };
  CivilTime time{field(0), field(1), field(2)};
  return time.read_time_of_day(trim(text)) ? time.since_1970() : std::nullopt;
}

void take_stamp(std::string_view& line, LoggedFrame& logged) {
  const std::size_t end = line.find(')');
  if (end == std::string_view::npos) throw BadInput("the time stamp has no ')'");
  const std::string_view text = trim(line.substr(1, end - 1));
  logged.stamp = text.find(':') == std::string_view::npos ? parse_seconds(text) : parse_date(text);
  if (!logged.stamp) throw BadInput(fmt::format("{} is not a time stamp like (1485365657.277212)", in_quotes(text)));
  logged.stamp_text = text;
  line.remove_prefix(end + 1);
}

// Two hex digits, or with -i eight binary ones.
std::optional<std::uint8_t> parse_screen_byte(std::string_view digits) {
  if (digits.size() != 2 && digits.size() != 8) return std::nullopt;
  return to_integer<std::uint8_t>(digits, digits.size() == 2 ? 16 : 2);
}

// With candump -S, the bytes form one word, in reverse order and separated by backticks.
void take_screen_bytes(std::string_view& rest, Frame& frame) {
  std::string_view after_word = rest;
  const std::string_view word = take_word(after_word);
  const bool is_swapped = frame.len > 1 && word.find('`') != std::string_view::npos;
  const auto swapped = is_swapped ? split(word, '`') : std::vector<std::string_view>();
  if (is_swapped && swapped.size() != frame.len)
    throw BadInput(fmt::format("the line declares {} bytes, but has {}", frame.len, swapped.size()));
  if (is_swapped) rest = after_word;
  for (std::size_t i = 0; i < frame.len; ++i) {
    const auto byte = parse_screen_byte(is_swapped ? swapped[frame.len - 1 - i] : take_word(rest));
    if (!byte)
      throw BadInput(fmt::format("the line declares {} bytes, but byte {} is missing or not hex", frame.len, i));
    frame.data[i] = *byte;
  }
}

// "[8]  11 22 ..". FD frames show two digits of length, and {C} is a raw DLC.
void parse_screen_data(std::string_view rest, Frame& frame) {
  const std::string_view bracket = take_word(rest);
  const bool raw_dlc = bracket.starts_with('{') && bracket.ends_with('}');
  const bool plain = bracket.starts_with('[') && bracket.ends_with(']');
  const std::string_view digits = raw_dlc || plain ? bracket.substr(1, bracket.size() - 2) : "";
  if (plain && digits.size() == 4 && all_digits(digits)) throw BadInput("CAN XL frames are not supported");
  const auto length = to_integer<std::uint8_t>(digits, raw_dlc ? 16 : 10);
  frame.fd = plain && digits.size() == 2;
  if (!length || *length > (frame.fd ? kMaxFdLength : (raw_dlc ? 15 : kMaxClassicLength))) {
    throw BadInput(fmt::format("{} is not a length like [8]", in_quotes(bracket)));
  }
  frame.len = frame.fd ? *length : std::min<std::uint8_t>(*length, kMaxClassicLength);
  if (*length > frame.len) frame.long_dlc = *length;
  if (!frame.fd && equals_ignoring_case(trim(rest), "remote request")) {
    frame.remote = true;
    return;
  }
  take_screen_bytes(rest, frame);
  rest = trim(rest);
  if (!rest.empty() && !rest.starts_with('\'') && !rest.starts_with('`') && !equals_ignoring_case(rest, "ERRORFRAME")) {
    throw BadInput(fmt::format("{} follows the {} bytes that the line declares", in_quotes(rest), frame.len));
  }
}

// "123  [2]  AA BB", after "RX B -" where candump ran with -x.
Frame parse_screen_frame(std::string_view rest) {
  Frame frame;
  std::string_view word = take_word(rest);
  std::uint8_t flags = 0;
  if (equals_ignoring_case(word, "RX") || equals_ignoring_case(word, "TX")) {
    if (equals_ignoring_case(take_word(rest), "B")) flags |= kBrs;
    if (equals_ignoring_case(take_word(rest), "E")) flags |= kEsi;
    word = take_word(rest);
  }
  parse_frame_id(word, frame);
  parse_screen_data(rest, frame);
  if (frame.fd) frame.fd_flags = flags;
  return frame;
}

// "<0x18eeff01> [8] 05 a0 ..", from the older canutils.
Frame parse_angle_frame(std::string_view rest) {
  const std::string_view word = take_word(rest);
  if (word.size() < 5 || !word.ends_with('>')) throw BadInput(fmt::format("{} is not an id", in_quotes(word)));
  Frame frame;
  parse_frame_id(word.substr(3, word.size() - 4), frame);
  parse_screen_data(rest, frame);
  return frame;
}

Frame parse_log_frame(std::string_view rest) {
  const Frame frame = parse_frame(take_word(rest));
  rest = trim(rest);
  if (!rest.empty() && !equals_ignoring_case(rest, "R") && !equals_ignoring_case(rest, "T")) {
    throw BadInput(fmt::format("{} follows the frame", in_quotes(rest)));
  }
  return frame;
}

bool is_remark(std::string_view line) {
  // The error frame details that candump -e prints, and what candump writes to standard error.
  constexpr std::array<std::string_view, 15> kStarts = {"tx-timeout",
                                                        "lost-arbitration{",
                                                        "controller-problem{",
                                                        "protocol-violation{",
                                                        "transceiver-status",
                                                        "no-acknowledgement-on-tx",
                                                        "bus-off",
                                                        "bus-error",
                                                        "restarted-after-bus-off",
                                                        "error-counter-tx-rx{",
                                                        "error class 0x",
                                                        "disabled standard output",
                                                        "enabling logfile",
                                                        "read: network is down",
                                                        "read: no such device"};
  const std::string lowered = to_lower(line.substr(0, 200));
  const bool is_command = (lowered + " ").find("candump ") != std::string::npos;
  if (line.starts_with('#') || line.starts_with("//")) return true;
  // A frame line can contain "candump" too, as an interface name or in the ASCII column of -a.
  const std::size_t bracket = line.find(" [");
  if (bracket != std::string_view::npos && bracket < lowered.find("candump ")) return false;
  if (is_command) return true;
  if (line.find('#') != std::string_view::npos) return false;
  return line.empty() || lowered.ends_with(": interface down") ||
         std::ranges::any_of(kStarts, [&](std::string_view start) { return lowered.starts_with(start); });
}

// For an error class that it does not know, candump -e repeats the frame's id and data instead of printing details.
bool is_repeated_error_frame(std::string_view line) {
  const std::string_view id = take_word(line);
  return id.size() == 8 && id.starts_with('2') && all_hex(id) && take_word(line).starts_with('[');
}

}  // namespace

bool CandumpParser::take_remark(std::string_view line) {
  constexpr std::string_view kBanner = "interface = ";
  constexpr std::string_view kDropped = "DROPCOUNT:";
  if (equals_ignoring_case(line.substr(0, kBanner.size()), kBanner)) {
    banner_interface_ = split(line.substr(kBanner.size()), ',').front();
    return true;
  }
  if (equals_ignoring_case(line.substr(0, kDropped.size()), kDropped)) {
    line.remove_prefix(kDropped.size());
    take_word(line);
    if (remarks_ != nullptr) remarks_->dropped_frames += to_integer<std::uint32_t>(take_word(line)).value_or(0);
    return true;
  }
  if (line.starts_with("|\b"))
    throw BadInput("this is the animation of 'candump -s 1', which prints no frames; record without '-s 1'");
  return is_remark(line) || (after_error_frame_ && is_repeated_error_frame(line));
}

std::optional<LoggedFrame> CandumpParser::parse(std::string_view line) {
  line = trim(line);
  if (line.starts_with("^C")) line = trim(line.substr(2));
  if (!line.starts_with('(') && take_remark(line)) return std::nullopt;

  LoggedFrame logged;
  if (line.starts_with('(')) take_stamp(line, logged);
  std::string_view rest = line;
  const std::string_view first = take_word(rest);
  std::string_view after_second = rest;
  const std::string_view second = take_word(after_second);
  if (equals_ignoring_case(first.substr(0, 3), "<0x")) {
    logged.interface = banner_interface_;
    logged.frame = parse_angle_frame(line);
  } else if (first.find('#') != std::string_view::npos) {
    logged.frame = parse_log_frame(line);
  } else if (second.find('#') != std::string_view::npos) {
    logged.interface = first;
    logged.frame = parse_log_frame(rest);
  } else if (after_second.find_first_of("[{") != std::string_view::npos) {
    logged.interface = first;
    logged.frame = parse_screen_frame(rest);
  } else {
    throw BadInput(fmt::format("{} is not a candump line like '(1.000000) can0 123#DEADBEEF'", in_quotes(trim(line))));
  }
  after_error_frame_ = logged.frame.error;
  return logged;
}

}  // namespace canroute
