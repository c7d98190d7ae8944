#include "transports/protocols/socketcand.h"

#include <utility>

#include "text/text.h"

namespace canroute {
namespace {

// Enough for 64 data bytes from a client that writes each byte with 16 digits.
constexpr std::size_t kLongestSocketcandMessage = 1400;

}  // namespace

std::size_t SocketcandSession::decode(Bytes input) {
  const std::string_view text = text_of(input);
  if (text[0] != '<') {
    const std::size_t next = std::min(text.find('<'), text.size());
    if (trim(text.substr(0, next)).empty()) return next;
    if (!saw_valid_input_) host_.fail(wrong_protocol(input, kSocketcand));
    if (!std::exchange(skipping_, true)) host_.malformed();
    return next;
  }
  // If a message lacks its ">", it ends at the next "<".
  const std::size_t end = text.find_first_of("<>", 1);
  if (end == std::string_view::npos && text.size() <= kLongestSocketcandMessage) return 0;
  skipping_ = end == std::string_view::npos;
  if (skipping_ || text[end] == '<' || end > kLongestSocketcandMessage) {
    host_.malformed();
    return std::min(end + (!skipping_ && text[end] == '>' ? 1 : 0), text.size());
  }
  saw_valid_input_ = true;
  std::string_view words = text.substr(1, end - 1);
  const std::string_view command = take_word(words);
  handle(command, words);
  return end + 1;
}

// SavvyCAN formats ids and bytes from signed types: -7f, or ffffffffffffff81.
std::optional<std::uint32_t> SocketcandSession::to_word(std::string_view hex) {
  const bool negative = hex.starts_with('-');
  const auto value = to_integer<std::uint64_t>(hex.substr(negative ? 1 : 0), 16);
  if (!value || (*value >> 32U != 0 && *value >> 32U != UINT32_MAX)) return std::nullopt;
  return static_cast<std::uint32_t>(negative ? 0 - *value : *value);
}

bool SocketcandSession::take_id(std::string_view& words, Frame& frame) {
  const std::string_view digits = take_word(words);
  const auto word = to_word(digits);
  if (!word) return false;
  set_linux_id(frame, *word);
  frame.extended = frame.extended || frame.id > kMaxStandardId || (digits.size() == 8 && !frame.remote);
  return !frame.error;
}

bool SocketcandSession::take_frame(std::string_view& words, Frame& frame) {
  if (!take_id(words, frame)) return false;
  const std::string_view length = take_word(words);
  for (std::string_view digits = take_word(words); !digits.empty(); digits = take_word(words)) {
    const auto byte = to_word(digits);
    if (!byte || (*byte > 0xFF && *byte < 0xFFFFFF80) || frame.len == kMaxFdLength) return false;
    frame.data[frame.len++] = static_cast<std::uint8_t>(*byte);
  }
  frame.fd = frame.len > kMaxClassicLength;
  if (frame.remote) frame.set_remote(true);
  // socketcand writes the length in decimal, and python-can writes it in hex.
  const bool agrees = to_integer<unsigned>(length) == frame.len || to_integer<unsigned>(length, 16) == frame.len;
  return agrees && flaw_of(frame) == nullptr;
}

// The protocol has no flags, so only a payload above 8 bytes marks an FD frame. A shorter FD frame would turn into a
// classic frame, and is therefore unsupported. Losing BRS is harmless, since it concerns only the bus that the frame
// came from.
constexpr Protocol kSocketcand = {
    .name = "socketcand",
    .default_port = 29536,
    .can_carry =
        [](const Frame& frame) {
          return !frame.remote && frame.long_dlc == 0 && frame.fd == (frame.len > kMaxClassicLength);
        },
    .make_session =
        [](SessionHost& host, bool is_server) {
          return is_server ? make_socketcand_server(host) : make_socketcand_client(host);
        },
    .has_named_buses = true,
};

}  // namespace canroute
