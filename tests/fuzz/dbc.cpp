// DBC files, and every signal that one calls sound.
#include "signals/dbc.h"

#include "tests/fuzz/target.h"

void canroute::fuzz(std::string_view input) {
  DbcFile file;
  try {
    file = parse_dbc(input);
  } catch (const BadInput&) {
    return;
  }
  const Database database(std::move(file.messages));
  for (const Message& message : database.messages()) {
    const Frame frame = message.blank_frame(0xA5);
    require_sound(frame);
    message.for_each_value(frame.payload(), [](const Signal& signal, std::uint64_t bits) {
      require(!signal.value_text(bits).empty() &&
              signal.encode(signal.physical(bits) * 3).bits <= signal.field.all_ones());
    });
  }
}
