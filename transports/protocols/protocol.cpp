#include "transports/protocols/protocol.h"

#include <fmt/core.h>

#include "text/text.h"

namespace canroute {

std::string_view recognise_protocol(Bytes start) {
  const std::string_view text = text_of(start);
  if (text.starts_with("CANNELLONI")) return kCannelloni.name;
  const bool has_container = start.size() >= 16 && (start[4] == 0x82 || start[4] == 0x05) && (start[5] & 0xF0U) == 0x80;
  if (text.starts_with("CR1722") || (has_container && start[0] == 0)) return kIeee1722.name;
  if (text.starts_with("< ")) return kSocketcand.name;
  if (text.starts_with("\x16\x03") || text.starts_with("\x15\x03")) return "TLS";
  if (text.starts_with("SSH-")) return "SSH";
  for (const std::string_view method : {"GET ", "POST ", "HEAD ", "HTTP/"}) {
    if (text.starts_with(method)) return "HTTP";
  }
  const std::string_view line = text.substr(0, text.find('\r'));
  if (!line.empty() && line.size() < text.size() &&
      std::string_view("tTrRdDbBOCSLVNF").find(line[0]) != std::string_view::npos &&
      (line.size() == 1 || all_hex(line.substr(1)))) {
    return kSlcan.name;
  }
  Frame frame;
  if (start.size() % 13 == 0 && kWaveshare.decode_record(start, frame).status == Record::Status::kFrame)
    return kWaveshare.name;
  return start.size() >= 5 && start[0] == 2 && start[1] == 0 ? kCannelloni.name : "";
}

std::string wrong_protocol(Bytes start, const Protocol& expected) {
  const std::string_view guess = recognise_protocol(start);
  if (!guess.empty() && guess != expected.name)
    return fmt::format("it seems to speak {}, not {}", guess, expected.name);
  return fmt::format("it sent {}, which is not valid {}", in_quotes(text_of(start).substr(0, 24)), expected.name);
}

}  // namespace canroute
