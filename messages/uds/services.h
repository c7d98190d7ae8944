// The names and numbers of UDS (ISO 14229-1), and as much of its grammar as a gateway needs to pair responses with
// requests. Nothing here allocates.
#pragma once

#include <array>
#include <optional>

#include "text/byte_order.h"

namespace canroute::uds {

struct NamedCode {
  std::uint8_t code;
  std::string_view name;
};

std::span<const NamedCode> services();
std::span<const NamedCode> negative_response_codes();
// Empty for a code that has no name.
std::string_view name_of(std::uint8_t code, std::span<const NamedCode> names);

inline constexpr std::uint8_t kNegativeResponse = 0x7F;
inline constexpr std::uint8_t kPositiveResponseOffset = 0x40;
inline constexpr std::uint8_t kBusyRepeatRequest = 0x21;
inline constexpr std::uint8_t kNoResponseFromSubnet = 0x25;
inline constexpr std::uint8_t kResponsePending = 0x78;

// The code, if the message is a negative response.
constexpr std::optional<std::uint8_t> negative_code(Bytes response) {
  return response.size() == 3 && response[0] == kNegativeResponse ? std::optional(response[2]) : std::nullopt;
}

// The start of a request: its service, and the sub-function or identifier that a positive response repeats.
class RequestHead {
 public:
  RequestHead() = default;
  explicit RequestHead(Bytes request);

  [[nodiscard]] std::uint8_t service() const { return bytes_[0]; }
  [[nodiscard]] bool suppresses_positive_response() const;
  // TesterPresent without a response, which testers send at any time, even in the middle of another request.
  [[nodiscard]] bool is_keep_alive() const { return service() == 0x3E && suppresses_positive_response(); }
  // How well a response fits this request: 0 if it is for another service, and higher the more request bytes it
  // repeats.
  [[nodiscard]] std::size_t match_score(Bytes response) const;

 private:
  std::array<std::uint8_t, 3> bytes_{};
  std::size_t size_ = 0;
};

// Whether this is one of the negative responses that an ECU suppresses for a functional request.
bool is_withheld_from_functional_request(Bytes response);

}  // namespace canroute::uds
