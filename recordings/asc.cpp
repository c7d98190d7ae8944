// After the header, each line is an event that starts with its time. These are the frames:
//
//   TIME CHANNEL ID Rx d DLC BYTES...
//   TIME CHANNEL ID Rx r [DLC]
//   TIME CHANNEL ErrorFrame ...
//   TIME CANFD CHANNEL Rx ID [NAME] BRS ESI DLC LENGTH BYTES... [DURATION BITS FLAGS ...]
#include "recordings/asc.h"

#include <fmt/core.h>

#include <utility>

#include "recordings/fields.h"

namespace canroute {
namespace {

// The month's number, from its English or German name (the language of Windows decides which). 0 for any other word.
unsigned asc_month(std::string_view word) {
  constexpr std::array<std::string_view, 12> kNames = {"jan", "feb", "mar mär mÄr mrz", "apr", "may mai", "jun", "jul",
                                                       "aug", "sep", "oct okt",         "nov", "dec dez"};
  const std::string lowered = to_lower(word);
  for (unsigned month = 0; month < kNames.size(); ++month) {
    for (const std::string_view name : split(kNames[month], ' ')) {
      if (lowered.starts_with(name)) return month + 1;
    }
  }
  return 0;
}

// "Tue May 27 04:09:35.000 pm 2014" or "Mit Okt 4 15:06:13 2017".
std::optional<Duration> parse_asc_date(std::string_view text) {
  take_word(text);
  CivilTime time;
  time.month = asc_month(take_word(text));
  time.day = to_integer<unsigned>(take_word(text)).value_or(0);
  if (!time.read_time_of_day(take_word(text))) return std::nullopt;
  std::string_view word = take_word(text);
  if (equals_ignoring_case(word, "am") || equals_ignoring_case(word, "pm")) {
    if (time.hour <= 12) time.hour = time.hour % 12 + (equals_ignoring_case(word, "pm") ? 12 : 0);
    word = take_word(text);
  }
  time.year = to_integer<unsigned>(word).value_or(0);
  return time.since_1970();
}

// TxRq is only a request to send. If the frame reaches the bus, a Tx line follows.
bool is_asc_direction(std::string_view word) {
  return equals_ignoring_case(word, "Rx") || equals_ignoring_case(word, "Tx");
}

std::optional<TaggedId> parse_asc_id(std::string_view word, int base) {
  const bool extended = word.ends_with('x') || word.ends_with('X');
  const auto id = to_integer<std::uint32_t>(word.substr(0, word.size() - (extended ? 1 : 0)), base);
  if (!id || *id > max_id(extended)) return std::nullopt;
  return *id | (extended ? kExtendedTag : 0);
}

// A message that is logged by its name has its id at the end of the line, always in decimal: "ID = 1785".
TaggedId asc_id(std::string_view word, std::string_view rest, int base) {
  if (const auto id = parse_asc_id(word, base)) return *id;
  while (!rest.empty()) {
    if (!equals_ignoring_case(take_word(rest), "ID") || take_word(rest) != "=") continue;
    if (const auto id = parse_asc_id(take_word(rest), 10)) return *id;
  }
  throw BadInput(fmt::format("{} is not a {} id of 11 bits, or of 29 bits with an x behind it", in_quotes(word),
                             base == 16 ? "hex" : "decimal"));
}

// Some writers use one hex digit whatever the base.
std::optional<unsigned> parse_asc_dlc(std::string_view word) {
  const auto dlc = to_integer<unsigned>(word, word.size() == 1 ? 16 : 10);
  return dlc && *dlc <= 15 ? dlc : std::nullopt;
}

unsigned asc_dlc(std::string_view word) {
  if (const auto dlc = parse_asc_dlc(word)) return *dlc;
  throw BadInput(in_quotes(word) + " is not a DLC");
}

// `rest` starts after the direction.
void parse_asc_classic(std::string_view rest, int base, Frame& frame) {
  const std::string_view kind = take_word(rest);
  frame.remote = equals_ignoring_case(kind, "r");
  if (!frame.remote && !equals_ignoring_case(kind, "d"))
    throw BadInput(in_quotes(kind) + " is neither d for data nor r for remote");
  const std::string_view dlc = take_word(rest);
  set_classic_dlc(frame, frame.remote ? parse_asc_dlc(dlc).value_or(0) : asc_dlc(dlc));
  take_payload(rest, base, frame);
  if (const std::string_view more = take_word(rest); !frame.remote && more.size() <= 3 && all_hex(more))
    throw BadInput(fmt::format("{} follows the {} bytes that the line declares", in_quotes(more), frame.len));
}

// `rest` starts after the id. An FD channel also logs its classic frames in this form; only the flags tell them apart.
void parse_asc_fd(std::string_view rest, int base, Frame& frame) {
  constexpr std::uint32_t kRemoteFlag = 0x10;
  constexpr std::uint32_t kFdFlag = 0x1000;
  std::string_view brs = take_word(rest);
  if (!all_digits(brs)) brs = take_word(rest);
  const std::string_view esi = take_word(rest);
  if ((brs != "0" && brs != "1") || (esi != "0" && esi != "1"))
    throw BadInput("the BRS and ESI fields must each be 0 or 1");
  const unsigned dlc = asc_dlc(take_word(rest));
  const std::string_view length_word = take_word(rest);
  const auto length = to_integer<std::uint8_t>(length_word);
  if (!length || *length > kMaxFdLength) throw BadInput(in_quotes(length_word) + " is not a length from 0 to 64");
  frame.len = *length;
  take_payload(rest, base, frame);
  take_word(rest);
  take_word(rest);
  const std::uint32_t flags = to_integer<std::uint32_t>(take_word(rest), 16).value_or(kFdFlag);
  frame.remote = *length == 0 && ((flags & kRemoteFlag) != 0 || dlc != 0);
  frame.fd = !frame.remote && ((flags & kFdFlag) != 0 || brs == "1" || *length > kMaxClassicLength);
  if (frame.fd) frame.fd_flags = static_cast<std::uint8_t>((brs == "1" ? kBrs : 0) | (esi == "1" ? kEsi : 0));
  if (frame.remote || (!frame.fd && *length == kMaxClassicLength && dlc > kMaxClassicLength))
    set_classic_dlc(frame, dlc);
}

// `rest` starts after the time. Empty for an event that is not a frame.
std::optional<LoggedFrame> parse_asc_event(std::string_view rest, int base) {
  std::string_view word = take_word(rest);
  if (equals_ignoring_case(word, "CANXL")) throw BadInput("CAN XL frames are not supported");
  const bool is_fd_line = equals_ignoring_case(word, "CANFD");
  const auto channel = to_integer<std::uint16_t>(is_fd_line ? take_word(rest) : word);
  if (word.empty() || (is_fd_line && !channel)) throw BadInput("the line is cut off, or names no channel");
  if (!channel) return std::nullopt;
  std::string_view id = take_word(rest);
  std::string_view direction = take_word(rest);
  if (is_fd_line) std::swap(id, direction);
  LoggedFrame logged{.interface = channel_name(*channel)};
  if (equals_ignoring_case(id, "ErrorFrame")) {
    logged.frame = bus_error_frame();
    return logged;
  }
  if (!is_asc_direction(direction)) {
    if (!equals_ignoring_case(direction, "TxRq") && (id.empty() || parse_asc_id(id, base)))
      throw BadInput(in_quotes(direction) + " is neither Rx nor Tx");
    return std::nullopt;
  }
  logged.frame.set_tagged_id(asc_id(id, rest, base));
  is_fd_line ? parse_asc_fd(rest, base, logged.frame) : parse_asc_classic(rest, base, logged.frame);
  return logged;
}

}  // namespace

bool AscParser::recognises(std::string_view line) {
  const std::string_view first = take_word(line);
  const std::string_view second = take_word(line);
  if (equals_ignoring_case(first, "date")) return line.find(':') != std::string_view::npos;
  if (equals_ignoring_case(first, "base"))
    return equals_ignoring_case(second, "hex") || equals_ignoring_case(second, "dec");
  if (equals_ignoring_case(first, "begin")) return equals_ignoring_case(second, "triggerblock");
  take_word(line);
  return parse_seconds(first) &&
         (equals_ignoring_case(second, "CANFD") || (all_digits(second) && is_asc_direction(take_word(line))));
}

void AscParser::parse_header(std::string_view line) {
  std::string_view rest = line;
  const std::string first = to_lower(take_word(rest));
  if (first == "date") {
    start_ = parse_asc_date(rest);
    offset_ = 0ns;
    if (!start_) remarks_->has_unknown_date = true;
    return;
  }
  const std::string second = to_lower(take_word(rest));
  if (first == "base") {
    if (second != "hex" && second != "dec")
      throw UnreadableLog("the base " + in_quotes(second) + " is neither hex nor dec");
    base_ = second == "hex" ? 16 : 10;
    is_relative_ = to_lower(rest).find("relative") != std::string::npos;
  } else if (first == "begin" && second == "triggerblock") {
    block_start_ = parse_asc_date(rest);
  } else if (second != "triggerblock" && to_lower(line).find("events logged") == std::string::npos) {
    throw BadInput(in_quotes(line) + " is not a line of an ASC file");
  }
}

// Event times count from the start of the measurement. A trigger block's date is the time of its trigger, which equals
// that start only if the block's first event is at 0. In that case it takes precedence over the file's date, which
// python-can sets to the time of writing.
Duration AscParser::stamp_of(Duration written) {
  offset_ = is_relative_ ? time_after(offset_, written) : written;
  if (block_start_ && (offset_ == 0ns || !start_)) start_ = block_start_;
  block_start_.reset();
  return time_after(start_.value_or(0ns), offset_);
}

std::optional<LoggedFrame> AscParser::parse(std::string_view line) {
  line = trim(line);
  if (line.empty() || line.starts_with("//")) return std::nullopt;
  std::string_view rest = line;
  const auto written = parse_seconds(take_word(rest));
  if (!written) {
    parse_header(line);
    return std::nullopt;
  }
  if (base_ == 0) {
    throw UnreadableLog(
        "this ASC file does not say whether its numbers are hex or decimal; put a line like 'base hex  timestamps "
        "absolute' at its top");
  }
  const Duration stamp = stamp_of(*written);
  auto logged = parse_asc_event(rest, base_);
  if (logged) logged->stamp = stamp;
  if (!logged && !equals_ignoring_case(take_word(rest), "Start")) ++remarks_->other_records;
  return logged;
}

}  // namespace canroute
