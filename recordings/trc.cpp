// Versions 1.0 to 1.3 each add a column, and the columns can be recognised from the line itself:
//
//   NUMBER) MILLISECONDS [[BUS] TYPE] ID [-] DLC BYTES...
//
// From version 2.0 on, the header lists the columns, as in ";$COLUMNS=N,O,T,B,I,d,R,L,D".
#include "recordings/trc.h"

#include <fmt/core.h>
#include <linux/can/error.h>

#include "recordings/fields.h"

namespace canroute {
namespace {

Duration trc_offset(std::string_view word) {
  const auto times_1000 = parse_seconds(word);
  if (!times_1000) throw BadInput(in_quotes(word) + " is not a time in milliseconds");
  return *times_1000 / 1000;
}

// Days since 30 December 1899. Writers print them from a double, so digits below a microsecond are noise.
std::optional<Duration> parse_trc_start(std::string_view text) {
  constexpr int kDaysTo1970 = 25569;
  const std::size_t point = std::min(text.find_first_of(".,"), text.size());
  const auto days = to_integer<int>(text.substr(0, point));
  const auto fraction = to_real(std::string("0.").append(text.substr(std::min(point + 1, text.size()))).append("0"));
  if (!days || !fraction || *fraction > 1 || *days < kDaysTo1970 || *days > 110'000) return std::nullopt;
  return std::chrono::days(*days - kDaysTo1970) +
         std::chrono::round<std::chrono::microseconds>(std::chrono::duration<double>(*fraction * 86400));
}

// A standard id has up to four digits.
void parse_trc_id(std::string_view word, Frame& frame) {
  const auto id = to_integer<std::uint32_t>(word, 16);
  if (!id) throw BadInput(in_quotes(word) + " is not an id in hex");
  set_checked_id(frame, *id, word.size() > 4);
}

unsigned trc_number(std::string_view word, std::string_view what) {
  const auto number = to_integer<std::uint16_t>(word);
  if (!number) throw BadInput(fmt::format("{} is not a {}", in_quotes(word), what));
  return *number;
}

void parse_trc_payload(std::string_view rest, Frame& frame) {
  take_payload(rest, 16, frame);
  if (const std::string_view more = take_word(rest); all_hex(more))
    throw BadInput(fmt::format("{} follows the {} bytes that the line declares", in_quotes(more), frame.len));
}

// `type` is 1 for a bit, 2 for a form and 4 for a stuff error, as in SocketCAN. The bytes are the direction, the place
// in the frame, again with SocketCAN's codes, and the receive and transmit error counters.
Frame trc_error_frame(std::string_view type, std::string_view bytes) {
  constexpr std::uint32_t kCountersValid = 0x200;
  Frame details{.len = 4};
  take_payload(bytes, 16, details);
  Frame frame = bus_error_frame();
  frame.id |= CAN_ERR_PROT | kCountersValid;
  const unsigned kind =
      to_integer<unsigned>(type, 16).value_or(0) & (CAN_ERR_PROT_BIT | CAN_ERR_PROT_FORM | CAN_ERR_PROT_STUFF);
  frame.data[2] = static_cast<std::uint8_t>(kind | (details.data[0] == 0 ? CAN_ERR_PROT_TX : 0));
  frame.data[3] = details.data[1];
  frame.data[6] = details.data[3];
  frame.data[7] = details.data[2];
  return frame;
}

// Parses a line of version 1.x. Empty for a change of the bus state. The timestamp is the offset from the start.
std::optional<LoggedFrame> parse_trc_1(std::string_view rest) {
  const auto is_type = [](std::string_view word) {
    return equals_ignoring_case(word, "Rx") || equals_ignoring_case(word, "Tx") ||
           equals_ignoring_case(word, "Warng") || equals_ignoring_case(word, "Error");
  };
  take_word(rest);
  LoggedFrame logged{.stamp = trc_offset(take_word(rest))};
  std::string_view id = take_word(rest);
  if (std::string_view ahead = rest; is_type(take_word(ahead))) {
    logged.interface = channel_name(trc_number(id, "bus number"));
    id = take_word(rest);
  }
  const std::string_view type = is_type(id) ? id : "";
  if (!type.empty()) id = take_word(rest);
  if (equals_ignoring_case(type, "Warng") || equals_ignoring_case(id, "FFFFFFFF")) return std::nullopt;
  std::string_view dlc = take_word(rest);
  if (dlc == "-") dlc = take_word(rest);
  std::string_view after_mark = rest;
  const std::string_view mark = take_word(after_mark);
  if (equals_ignoring_case(type, "Error") || equals_ignoring_case(mark, "ERROR")) {
    logged.frame = trc_error_frame(id, equals_ignoring_case(mark, "ERROR") ? after_mark : rest);
    return logged;
  }
  parse_trc_id(id, logged.frame);
  logged.frame.remote = equals_ignoring_case(mark, "RTR");
  set_classic_dlc(logged.frame, trc_number(dlc, "DLC"));
  parse_trc_payload(rest, logged.frame);
  return logged;
}

// The columns that do not apply to an error frame are blank in version 2.0, so its five bytes are found from the end.
Frame parse_trc_2_error(std::string_view rest) {
  std::vector<std::string_view> words;
  for (std::string_view word; !(word = take_word(rest)).empty();) words.push_back(word);
  if (words.size() < 5) throw BadInput("this error frame does not have five bytes");
  const std::string_view bytes(words[words.size() - 4].data(), words.back().data() + words.back().size());
  if (!all_hex(words[words.size() - 5])) throw BadInput("this error frame does not have five bytes");
  return trc_error_frame(words[words.size() - 5], bytes);
}

void set_trc_length(Frame& frame, unsigned number, bool is_dlc) {
  if (!frame.fd && (is_dlc || number <= kMaxClassicLength)) return set_classic_dlc(frame, number);
  if (!frame.fd || number > (is_dlc ? 15 : kMaxFdLength))
    throw BadInput(fmt::format("{} is too large a {} for this kind of frame", number, is_dlc ? "DLC" : "length"));
  frame.len = is_dlc ? kFdLengthOfDlc[number] : static_cast<std::uint8_t>(number);
}

// Returns false for a record that is not a frame: a status, error counters or a user event.
bool set_trc_type(std::string_view word, Frame& frame) {
  const std::string type = to_lower(word);
  if (type == "st" || type == "ec" || type == "ev") return false;
  if (type == "xl") throw BadInput("CAN XL frames are not supported");
  if (type == "pe" || type == "of" || type == "en") return false;  // The protocol events of version 3.0.
  frame.error = type == "er";
  frame.remote = type == "rr";
  frame.fd = type == "fd" || type == "fb" || type == "fe" || type == "bi";
  frame.set_fd_flag(kBrs, type == "fb" || type == "bi");
  frame.set_fd_flag(kEsi, type == "fe" || type == "bi");
  if (type != "dt" && !frame.error && !frame.remote && !frame.fd)
    throw BadInput(in_quotes(word) + " is not a type of record like DT");
  return true;
}

std::optional<LoggedFrame> parse_trc_2(std::string_view rest, std::string_view columns) {
  LoggedFrame logged;
  Frame& frame = logged.frame;
  for (const char column : columns) {
    if (column == 'D' || (frame.error && column == 'I')) break;
    const std::string_view word = take_word(rest);
    if (column == 'O') logged.stamp = trc_offset(word);
    if (column == 'T' && !set_trc_type(word, frame)) return std::nullopt;
    if (column == 'B' && word != "-") logged.interface = channel_name(trc_number(word, "bus number"));
    if (column == 'I') parse_trc_id(word, frame);
    if (column == 'l' || column == 'L') set_trc_length(frame, trc_number(word, "length"), column == 'L');
  }
  if (frame.error) frame = parse_trc_2_error(rest);
  if (!frame.error) parse_trc_payload(rest, frame);
  return logged;
}

// The letter case matters: l is a length and L a DLC, d is the direction and D the data.
std::string parse_trc_columns(std::string_view list) {
  std::string columns;
  for (const std::string_view name : split(list, ',')) columns += trim(name).size() == 1 ? trim(name)[0] : '?';
  const auto place = [&](std::string_view letters) { return columns.find_first_of(letters); };
  if (place("O") == std::string::npos || place("T") >= place("I") || place("I") >= place("lL") ||
      place("lL") >= place("D") || place("D") != columns.size() - 1) {
    throw UnreadableLog("the columns " + in_quotes(list) +
                        " lack one of O, T, I, l or L, and D, in this order and letter case");
  }
  return columns;
}

bool is_trc_1_line(std::string_view line) {
  const std::string_view number = take_word(line);
  return number.ends_with(')') && all_digits(number.substr(0, number.size() - 1)) && parse_seconds(take_word(line));
}

}  // namespace

bool TrcParser::recognises(std::string_view line) { return trim(line).starts_with(';') || is_trc_1_line(line); }

void TrcParser::parse_keyword(std::string_view line) {
  const std::size_t equals = line.find('=');
  if (equals == std::string_view::npos) return;
  const std::string_view keyword = trim(line.substr(0, equals));
  const std::string_view value = trim(split(line.substr(equals + 1), ';').front());
  if (equals_ignoring_case(keyword, "FILEVERSION")) {
    const auto version = parse_seconds(value);
    if (!version || *version < 1s || *version > 3s)
      throw UnreadableLog("version " + in_quotes(value) + " of the TRC format is not known; 1.0 to 3.0 are");
    needs_columns_ = *version >= 2s;
    columns_.clear();
  } else if (equals_ignoring_case(keyword, "STARTTIME")) {
    const auto start = parse_trc_start(value);
    if (!start) remarks_->has_unknown_date = true;
    start_ = start.value_or(0ns);
  } else if (equals_ignoring_case(keyword, "COLUMNS")) {
    columns_ = parse_trc_columns(value);
  }
}

std::optional<LoggedFrame> TrcParser::parse(std::string_view line) {
  line = trim(line);
  if (line.starts_with(";$")) parse_keyword(line.substr(2));
  if (line.empty() || line.starts_with(';')) return std::nullopt;
  if (needs_columns_ && columns_.empty())
    throw UnreadableLog("from version 2.0 on, a TRC file needs a line like ';$COLUMNS=N,O,T,I,d,l,D'");
  if (columns_.empty() && !is_trc_1_line(line))
    throw BadInput(in_quotes(line) + " is not a line of a TRC file like '1) 1059.9 Rx 0300 2 00 04'");
  auto logged = columns_.empty() ? parse_trc_1(line) : parse_trc_2(line, columns_);
  if (logged) logged->stamp = time_after(start_, logged->stamp.value_or(0ns));
  if (!logged) ++remarks_->other_records;
  return logged;
}

}  // namespace canroute
