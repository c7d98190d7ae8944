// Candump logs in any encoding.
#include "can/bus_health.h"
#include "can/wire_time.h"
#include "recordings/candump.h"
#include "tests/fuzz/target.h"
#include "text/encoding.h"

void canroute::fuzz(std::string_view input) {
  const std::string text = decode_text(input);
  foreign_log_advice(text);
  CandumpParser parser;
  BusHealth health;
  for (const std::string_view line : split(text, '\n')) {
    std::optional<LoggedFrame> logged;
    try {
      logged = parser.parse(line);
    } catch (const BadInput&) {
      continue;
    }
    if (logged && logged->frame.error) health.apply(logged->frame);
    if (!logged || logged->frame.error) continue;
    require_sound(logged->frame);
    require(wire_bits(logged->frame).total() <= worst_case_bits(logged->frame).total());
  }
}
