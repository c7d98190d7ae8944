#include "recordings/candump.h"

#include <fmt/core.h>

#include "can/frame_text.h"
#include "text/text.h"

namespace canroute {
namespace {

constexpr std::int64_t kLatestSecond = 8'000'000'000;  // Leaves room in 64 bits of nanoseconds.

std::optional<Duration> parse_seconds(std::string_view text) {
  const std::size_t point = text.find_first_of(".,");
  const std::string_view whole = text.substr(0, point);
  const std::string_view digits = point == std::string_view::npos ? "0" : text.substr(point + 1);
  const auto seconds = to_integer<std::int64_t>(whole);
  if (!all_digits(whole) || !all_digits(digits) || !seconds || *seconds > kLatestSecond) return std::nullopt;
  std::string fraction(digits);
  fraction.resize(9, '0');
  return std::chrono::seconds(*seconds) + Duration(to_integer<std::int64_t>(fraction).value_or(0));
}

// "2023-02-20 16:17:04.590873". The log names no time zone, so it is read as UTC.
std::optional<Duration> parse_date(std::string_view text) {
  const auto date = split(take_word(text), '-');
  const auto time = split(trim(text), ':');
  if (date.size() != 3 || time.size() != 3) return std::nullopt;
  const auto field = [](std::string_view digits) { return to_integer<std::uint16_t>(digits).value_or(9999); };
  const std::chrono::year_month_day day{std::chrono::year(std::min<int>(field(date[0]), 9999)),
                                        std::chrono::month(std::min<unsigned>(field(date[1]), 99)),
                                        std::chrono::day(std::min<unsigned>(field(date[2]), 99))};
  const auto seconds = parse_seconds(time[2]);
  if (!day.ok() || field(date[0]) < 1970 || field(date[0]) > 2200 || field(time[0]) > 23 || field(time[1]) > 59 ||
      !seconds || *seconds > 61s) {
    return std::nullopt;
  }
  return std::chrono::sys_days(day).time_since_epoch() + std::chrono::hours(field(time[0])) +
         std::chrono::minutes(field(time[1])) + *seconds;
}

Duration take_stamp(std::string_view& line) {
  const std::size_t end = line.find(')');
  if (end == std::string_view::npos) throw BadInput("the time stamp has no ')'");
  const std::string_view text = trim(line.substr(1, end - 1));
  const auto time = text.find(':') == std::string_view::npos ? parse_seconds(text) : parse_date(text);
  if (!time) throw BadInput(fmt::format("{} is not a time stamp like (1485365657.277212)", in_quotes(text)));
  line.remove_prefix(end + 1);
  return *time;
}

// "[8]  11 22 ..". FD frames show two digits of length, and {C} is a raw DLC.
void parse_screen_data(std::string_view rest, Frame& frame) {
  const std::string_view bracket = take_word(rest);
  const bool raw_dlc = bracket.starts_with('{') && bracket.ends_with('}');
  const bool plain = bracket.starts_with('[') && bracket.ends_with(']');
  const std::string_view digits = raw_dlc || plain ? bracket.substr(1, bracket.size() - 2) : "";
  const auto length = to_integer<std::uint8_t>(digits, raw_dlc ? 16 : 10);
  frame.fd = plain && digits.size() == 2;
  if (!length || *length > (frame.fd ? kMaxFdLength : (raw_dlc ? 15 : kMaxClassicLength))) {
    throw BadInput(fmt::format("{} is not a length like [8]", in_quotes(bracket)));
  }
  frame.len = frame.fd ? *length : std::min<std::uint8_t>(*length, kMaxClassicLength);
  if (*length > frame.len) frame.long_dlc = *length;
  if (!frame.fd && same_word(trim(rest), "remote request")) {
    frame.remote = true;
    return;
  }
  for (std::size_t i = 0; i < frame.len; ++i) {
    if (read_hex(take_word(rest), std::span(frame.data).subspan(i, 1)) != 1) {
      throw BadInput(fmt::format("the line promises {} bytes, but byte {} is missing or not hex", frame.len, i));
    }
  }
  rest = trim(rest);
  if (!rest.empty() && !rest.starts_with('\'') && !same_word(rest, "ERRORFRAME")) {
    throw BadInput(fmt::format("{} follows the {} bytes that the line promises", in_quotes(rest), frame.len));
  }
}

// "123  [2]  AA BB", after "RX B -" where candump ran with -x.
Frame parse_screen_frame(std::string_view rest) {
  Frame frame;
  std::string_view word = take_word(rest);
  std::uint8_t flags = 0;
  if (same_word(word, "RX") || same_word(word, "TX")) {
    if (same_word(take_word(rest), "B")) flags |= kBrs;
    if (same_word(take_word(rest), "E")) flags |= kEsi;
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
  if (!rest.empty() && !same_word(rest, "R") && !same_word(rest, "T")) {
    throw BadInput(fmt::format("{} follows the frame", in_quotes(rest)));
  }
  return frame;
}

bool is_remark(std::string_view line) {
  const std::string lowered = to_lower(line.substr(0, 200));
  const bool command = !line.starts_with('(') && (lowered + " ").find("candump ") != std::string::npos;
  return line.empty() || line.starts_with('#') || line.starts_with("//") || lowered.starts_with("dropcount:") ||
         line == "^C" || command;
}

}  // namespace

std::optional<LoggedFrame> CandumpParser::parse(std::string_view line) {
  constexpr std::string_view kBanner = "interface = ";
  line = trim(line);
  if (same_word(line.substr(0, kBanner.size()), kBanner)) {
    banner_interface_ = split(line.substr(kBanner.size()), ',').front();
    return std::nullopt;
  }
  if (!line.starts_with('(') && is_remark(line)) return std::nullopt;

  LoggedFrame logged;
  const bool stamped = line.starts_with('(');
  logged.time = stamped ? take_stamp(line) : last_time_.value_or(-kUnstampedGap) + kUnstampedGap;
  std::string_view rest = line;
  const std::string_view first = take_word(rest);
  std::string_view after_second = rest;
  const std::string_view second = take_word(after_second);
  if (same_word(first.substr(0, 3), "<0x")) {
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
  ++clocking_.frames;
  if (!stamped) ++clocking_.unstamped;
  if (logged.time < last_time_) ++clocking_.backwards;
  last_time_ = logged.time = std::max(logged.time, last_time_.value_or(Duration::zero()));
  return logged;
}

std::optional<std::string> foreign_log_advice(std::string_view start) {
  const std::string text = to_lower(trim(start.substr(0, 1024)));
  const auto advice = [](std::string_view kind, std::string_view command) {
    return fmt::format("this is {}, not a candump log; convert it with '{}'", kind, command);
  };
  if (text.starts_with("date ") || text.starts_with("base hex") || text.starts_with("base dec")) {
    return advice("a Vector ASC file", "asc2log -I FILE.asc -O FILE.log") + " from can-utils";
  }
  if (text.starts_with("logg")) return advice("a Vector BLF file", "python3 -m can.logconvert FILE.blf FILE.log");
  if (text.starts_with(";")) return advice("a PEAK TRC file", "python3 -m can.logconvert FILE.trc FILE.log");
  if (text.starts_with("mdf ")) return advice("an MDF file", "python3 -m can.logconvert FILE.mf4 FILE.log");
  if (text.starts_with("\x1F")) return advice("a compressed file", "zcat FILE.gz > FILE.log");
  return std::nullopt;
}

}  // namespace canroute
