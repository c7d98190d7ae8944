#include "transports/socketcan/band_chooser.h"

namespace canroute {

Band BandChooser::usual_band(std::uint32_t key) const {
  if (!offloaded_keys_) return Band::kUsual;
  return key < offloaded_keys_->first ? Band::kHigh : (key > offloaded_keys_->second ? Band::kLow : Band::kUsual);
}

// An id is urgent if no recent frame is more urgent, or if at most a quarter of the recent frames are at least as
// urgent.
bool BandChooser::is_urgent(std::uint32_t key) const {
  const auto known = static_cast<std::size_t>(std::min<std::uint64_t>(written_, recent_keys_.size()));
  const auto recent = std::span(recent_keys_).first(known);
  const auto as_urgent = std::ranges::count_if(recent, [key](std::uint32_t other) { return other <= key; });
  return as_urgent * 4 <= std::ssize(recent) || key <= std::ranges::min(recent);
}

Band BandChooser::choose(const Outgoing& outgoing, const Backlog& backlog, InFlight in_flight,
                         TimePoint batch_start) const {
  const std::uint32_t key = arbitration_key(outgoing.frame);
  const Band usual = usual_band(key);
  if (in_flight.empty()) return usual;
  Band band = usual != Band::kHigh && is_urgent(key) ? static_cast<Band>(static_cast<int>(usual) - 1) : usual;
  const auto is_less_urgent = [key](const EchoWindow::Entry& entry) {
    return key < arbitration_key(entry.outgoing->frame);
  };
  // If this frame is more urgent than a frame that is already in a higher band, it may use that band too. That way a
  // frame never waits behind more than `in_flight` less urgent frames, which the delay analysis relies on.
  bool outranks_higher_band = false;
  for (const EchoWindow::Entry& entry : in_flight) {
    if (entry.band >= usual || !is_less_urgent(entry)) continue;
    outranks_higher_band = true;
    band = std::min(band, entry.band);
  }
  const std::uint32_t group = backlog.order_group(outgoing);
  for (const EchoWindow::Entry& entry : in_flight) {
    const bool may_pass = is_less_urgent(entry) && entry.written < batch_start &&
                          (group == 0 || group != backlog.order_group(*entry.outgoing)) &&
                          (entry.passed_by < kMaxTimesOvertaken || outranks_higher_band);
    if (!may_pass) band = std::max(band, entry.band);
  }
  return band;
}

}  // namespace canroute
