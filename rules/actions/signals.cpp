#include "rules/actions/signals.h"

#include <fmt/core.h>

#include <cmath>

#include "can/j1939.h"

namespace canroute::actions {
namespace {

// `new_value(signal, old bits)` returns the Encoded value to write.
template <typename Function>
ActionPtr rewrite_signal(Signal signal, Function new_value) {
  const std::size_t needed = signal.selections.empty() ? signal.field.bytes_needed() : 0;
  return make_payload_action(needed, [signal = std::move(signal), new_value](Passage& passage) {
    if (!signal.present_in(passage.payload())) return;
    const Encoded value = new_value(signal, signal.field.read(passage.payload()));
    signal.field.write(passage.payload(), value.bits);
    if (value.saturated) passage.host.count(Incident::kSaturated);
  });
}

}  // namespace

ActionPtr set_signal(Signal signal, Encoded value) {
  return rewrite_signal(std::move(signal), [value](const Signal&, std::uint64_t) { return value; });
}

ActionPtr scale_signal(Signal signal, Number factor, Number offset) {
  return rewrite_signal(std::move(signal), [=](const Signal& self, std::uint64_t bits) {
    return self.marker_of(bits) != Marker::kNone ? Encoded{bits} : self.encode(self.value(bits) * factor + offset);
  });
}

ActionPtr clamp_signal(Signal signal, Number least, Number most) {
  return rewrite_signal(std::move(signal), [=](const Signal& self, std::uint64_t bits) {
    const Number value = self.value(bits);
    if ((value >= least && value <= most) || self.marker_of(bits) != Marker::kNone) return Encoded{bits};
    const Number bound = value > most ? most : least;
    if (bound.is_exact() && std::abs(self.factor) == 1 && value.is_exact())
      return Encoded{self.encode(bound).bits, true};
    // If the bound falls between two raw values, round towards the inside of the range.
    const double inwards = self.type == Signal::Type::kFloat ? 0 : std::abs(self.factor) * 0.499;
    return Encoded{self.encode(bound.real() + (value > most ? -inwards : inwards)).bits, true};
  });
}

ActionPtr copy_signal(Signal from, Signal to, Conversion conversion) {
  std::string no_value = fmt::format(
      "{} holds no measurement but a marker such as 'not available', which {} cannot "
      "express; give the copy a 'fallback'",
      from.name, to.name);
  return make_action([from = std::move(from), to = std::move(to), conversion = std::move(conversion),
                      no_value = std::move(no_value)](Passage& passage) {
    if (passage.frame.remote) return Outcome::kForwarded;
    const bool readable = from.present_in(passage.incoming_payload());
    const bool writable = to.present_in(passage.payload());
    if ((!readable && from.selections.empty()) || (!writable && to.selections.empty())) {
      return passage.fail("the frame is too short for this signal");
    }
    if (readable && writable) {
      const auto value = conversion.copy(from, from.field.read(passage.incoming_payload()), to);
      if (!value) return passage.fail(no_value.c_str());
      to.field.write(passage.payload(), value->bits);
      if (value->saturated) passage.host.count(Incident::kSaturated);
    }
    return Outcome::kForwarded;
  });
}

ActionPtr by_incoming_id(std::vector<std::pair<IdPattern, ActionPtr>> choices) {
  return make_action([choices = std::move(choices)](Passage& passage) {
    for (const auto& [ids, action] : choices) {
      if (ids.contains(passage.incoming.tagged_id())) return action->apply(passage);
    }
    return passage.fail("'translate' has nothing to copy from this frame");
  });
}

ActionPtr all_of(std::vector<ActionPtr> parts) {
  return make_action([parts = std::move(parts)](Passage& passage) {
    for (const ActionPtr& part : parts) {
      if (const Outcome outcome = part->apply(passage); outcome != Outcome::kForwarded) return outcome;
    }
    return Outcome::kForwarded;
  });
}

ActionPtr become(Blank blank, bool keep_j1939_addresses, std::size_t message_room) {
  return make_action([=, blank = std::move(blank), buffer = MessageBuffer(message_room)](Passage& passage) mutable {
    if (passage.frame.remote) return passage.fail("a remote frame has no signals to translate");
    const std::uint32_t old_id = passage.frame.id;
    const bool keep = keep_j1939_addresses && passage.frame.extended;
    passage.frame = blank.frame;
    passage.message = blank.make_message(buffer);
    if (keep) {
      passage.frame.id = j1939::make_id(j1939::priority(blank.frame.id), j1939::pgn(blank.frame.id),
                                        j1939::destination(old_id), j1939::source(old_id));
    }
    return Outcome::kForwarded;
  });
}

}  // namespace canroute::actions
