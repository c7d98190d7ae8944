// AUTOSAR end-to-end protection, profiles 1, 2, 4 and 5.
#pragma once

#include <optional>

#include "rules/action.h"

namespace canroute::actions {

struct E2e {
  enum class IdMode : std::uint8_t { kBoth, kAlternating, kLow, kNibble };

  int profile = 1;
  std::uint32_t data_id = 0;
  std::array<std::uint8_t, 16> data_ids{};  // Profile 2.
  IdMode id_mode = IdMode::kBoth;           // Profile 1.
  std::size_t offset = 0;                   // In bytes: of the CRC in profile 1, of the header in profiles 4 and 5.
  std::size_t counter_bit = 8;              // Profile 1; a multiple of 4.
  std::size_t id_nibble_bit = 12;           // Profile 1; a multiple of 4.

  [[nodiscard]] std::size_t bytes_needed() const;
  [[nodiscard]] std::uint32_t counter_modulus() const;
  // Writes the E2E header. If `counter` is empty, keeps the counter that is already in the payload.
  void protect(std::span<std::uint8_t> payload, std::optional<std::uint32_t> counter) const;
};

// With `own_counter`, the gateway replaces the sender's counter with its own, one for each id.
ActionPtr protect_e2e(const E2e& e2e, bool own_counter, std::size_t max_ids);
ActionPtr verify_e2e(const E2e& e2e, std::size_t message_room);

}  // namespace canroute::actions
