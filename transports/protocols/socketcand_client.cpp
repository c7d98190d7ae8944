// The client side of socketcand: opens one bus in raw mode.
#include <fmt/core.h>

#include "transports/protocols/record_writer.h"
#include "transports/protocols/socketcand.h"

namespace canroute {
namespace {

class SocketcandClient final : public SocketcandSession {
 public:
  using SocketcandSession::SocketcandSession;
  void start() override {}

  std::size_t encode(const Frame& frame, TimePoint /*received*/, RecordBuffer out) override {
    return RecordWriter(out)
        .text("< send ")
        .id(frame)
        .text(" ")
        .decimal(frame.len)
        .text(" ")
        .bytes(frame.payload(), " ")
        .text(">")
        .size();
  }

 private:
  enum class Stage : std::uint8_t { kGreeting, kOpening, kSwitching, kRaw };

  void handle(std::string_view command, std::string_view arguments) override {
    if (stage_ == Stage::kRaw) {
      if (command == "frame") take_received(arguments);
    } else if (command != (stage_ == Stage::kGreeting ? "hi" : "ok")) {
      host().fail(fmt::format("it answered {} when asked for the bus {}; set 'bus' to a bus that the server offers",
                              in_quotes(fmt::format("{}{}", command, arguments)), in_quotes(host().options().bus)));
    } else if (stage_ == Stage::kGreeting) {
      host().write(fmt::format("< open {} >", host().options().bus));
      stage_ = Stage::kOpening;
    } else if (stage_ == Stage::kOpening) {
      host().write("< rawmode >");
      stage_ = Stage::kSwitching;
    } else {
      stage_ = Stage::kRaw;
      host().established();
    }
  }

  // "ID TIME DATA", with or without blanks in the data.
  void take_received(std::string_view words) {
    Frame frame;
    bool valid = take_id(words, frame) && !frame.remote && !take_word(words).empty();
    for (std::string_view digits = take_word(words); valid && !digits.empty(); digits = take_word(words)) {
      const auto count = read_hex(digits, std::span(frame.data).subspan(frame.len));
      valid = count.has_value();
      frame.len = static_cast<std::uint8_t>(frame.len + count.value_or(0));
    }
    frame.fd = frame.len > kMaxClassicLength;
    if (valid) return host().deliver(frame);
    host().malformed();
  }

  Stage stage_ = Stage::kGreeting;
};

}  // namespace

std::unique_ptr<Session> make_socketcand_client(SessionHost& host) { return std::make_unique<SocketcandClient>(host); }

}  // namespace canroute
