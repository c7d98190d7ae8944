#include "can/frame_text.h"

#include <fmt/core.h>

#include "text/text.h"

namespace canroute {
namespace {

void parse_long_dlc(std::string_view digit, Frame& frame) {
  if (frame.fd || frame.len != kMaxClassicLength || digit.size() != 1 || hex_value(digit[0]) < 9) {
    throw BadInput("'_' goes after the 8 bytes of a classic frame, with a DLC from 9 to F");
  }
  frame.long_dlc = static_cast<std::uint8_t>(hex_value(digit[0]));
}

void parse_payload(std::string_view text, Frame& frame) {
  const std::size_t most = frame.fd ? kMaxFdLength : kMaxClassicLength;
  for (std::string_view rest = text; !rest.empty();) {
    if (rest[0] == '.') {
      rest.remove_prefix(1);
      continue;
    }
    if (frame.len == most) {
      throw BadInput(frame.fd ? "an FD frame holds at most 64 bytes"
                              : "a classic frame holds at most 8 bytes; write an FD frame as 123##0DATA");
    }
    if (read_hex(rest.substr(0, 2), std::span(frame.data).subspan(frame.len)) != 1) {
      throw BadInput(fmt::format("the data {} is not pairs of hex digits", in_quotes(text)));
    }
    ++frame.len;
    rest.remove_prefix(2);
  }
}

}  // namespace

std::string to_text(const Frame& frame) {
  std::string text = frame.error ? fmt::format("{:08X}#", linux_id(frame) & ~kExtendedTag)
                                 : fmt::format("{:0{}X}#", frame.id, frame.extended ? 8 : 3);
  if (frame.fd) text += {'#', hex_digit(frame.fd_flags)};
  if (frame.remote) text += 'R';
  if (frame.remote && frame.len != 0) text += hex_digit(frame.len);
  text += to_hex(frame.payload());
  if (frame.long_dlc != 0) text += {'_', hex_digit(frame.long_dlc)};
  return text;
}

void parse_frame_id(std::string_view digits, Frame& frame) {
  const auto id = to_integer<std::uint32_t>(digits, 16);
  if (equals_ignoring_case(digits.substr(0, 2), "0x"))
    throw BadInput("in a frame the id has no 0x; write it like 123#DEADBEEF");
  if (!id || (digits.size() != 3 && digits.size() != 8)) {
    throw BadInput(fmt::format("the id {} is not 3 hex digits (standard) or 8 (extended)", in_quotes(digits)));
  }
  if (digits.size() == 3 && *id > kMaxStandardId) {
    throw BadInput(fmt::format("the id {} does not fit 11 bits; write {:08X} for an extended id", digits, *id));
  }
  if (*id >> 30 != 0) throw BadInput(fmt::format("the id {} does not fit 29 bits", digits));
  set_linux_id(frame, *id);
  frame.extended = digits.size() == 8 && !frame.error;
}

Frame parse_frame(std::string_view text) {
  const std::size_t hash = text.find('#');
  if (hash == std::string_view::npos) {
    throw BadInput(fmt::format("{} is not a frame; write it like 123#DEADBEEF", in_quotes(text)));
  }
  if (hash == 5 && text.find(':') != std::string_view::npos) throw BadInput("CAN XL frames are not supported");
  Frame frame;
  parse_frame_id(text.substr(0, hash), frame);
  std::string_view rest = text.substr(hash + 1);
  const std::size_t underscore = rest.find('_');
  const std::string_view suffix = underscore == std::string_view::npos ? "" : rest.substr(underscore);
  rest.remove_suffix(suffix.size());

  if (rest.starts_with('#')) {
    if (rest.size() < 2 || hex_value(rest[1]) < 0) throw BadInput("'##' needs a flag digit: 0, or 1 for BRS");
    frame.fd = true;
    frame.fd_flags = static_cast<std::uint8_t>(hex_value(rest[1]) & (kBrs | kEsi | kFdf));
    parse_payload(rest.substr(2), frame);
  } else if (rest.starts_with('R') || rest.starts_with('r')) {
    const auto length = rest.size() == 1 ? 0 : to_integer<std::uint8_t>(rest.substr(1));
    if (!length || *length > kMaxClassicLength) throw BadInput("a remote frame asks for 0 to 8 bytes, as in 123#R4");
    frame.remote = true;
    frame.len = *length;
  } else {
    parse_payload(rest, frame);
  }
  if (!suffix.empty()) parse_long_dlc(suffix.substr(1), frame);
  return frame;
}

std::string id_text(TaggedId id) { return fmt::format("0x{:0{}X}", id & ~kExtendedTag, is_extended(id) ? 8 : 3); }

std::string log_line(Duration since_1970, std::string_view interface, const Frame& frame) {
  return log_line(since_1970, interface, to_text(frame));
}

std::string log_line(Duration since_1970, std::string_view interface, std::string_view text) {
  const auto microseconds = std::chrono::round<std::chrono::microseconds>(since_1970).count();
  return fmt::format("({:010}.{:06}) {} {}", microseconds / 1'000'000, microseconds % 1'000'000, interface, text);
}

}  // namespace canroute
