// The last seconds of a flight recorder's frames, and which of them a trigger has asked for. Takes time as an argument,
// and allocates only when it is made.
#pragma once

#include <boost/circular_buffer.hpp>
#include <utility>

#include "transports/port.h"

namespace canroute {

class FrameMemory {
 public:
  FrameMemory(std::size_t frames, Duration before, Duration after) : frames_(frames), before_(before), after_(after) {}

  // False while it is full, and its oldest frame has yet to be written.
  [[nodiscard]] bool has_room() const { return !frames_.full() || wanted_ == 0; }
  void add(const Outgoing& outgoing) {
    forget_before(outgoing.received - before_);
    if (frames_.full()) forget_oldest();
    frames_.push_back(outgoing);
    if (outgoing.received <= wanted_until_) wanted_ = frames_.size();
  }

  // Returns false if that only makes the recording of an earlier trigger longer.
  bool trigger(TimePoint time) {
    const bool is_new = time > wanted_until_;
    forget_before(time - before_);
    wanted_ = frames_.size();
    wanted_until_ = std::max(wanted_until_, time + after_);
    return is_new;
  }

  [[nodiscard]] std::size_t wanted() const { return wanted_; }
  // The oldest frame that is to be written. There must be one.
  Outgoing take_wanted() {
    const Outgoing oldest = frames_.front();
    frames_.pop_front();
    --wanted_;
    return oldest;
  }

  void forget_unwanted() {
    forgotten_ += frames_.size() - wanted_;
    frames_.erase_end(frames_.size() - wanted_);
  }
  // Since the last call.
  std::uint64_t take_forgotten() { return std::exchange(forgotten_, 0); }

 private:
  void forget_oldest() {
    frames_.pop_front();
    ++forgotten_;
  }
  // Nothing is forgotten behind frames that wait for the disk, so a trigger may then write more than it has asked for.
  void forget_before(TimePoint time) {
    while (wanted_ == 0 && !frames_.empty() && frames_.front().received < time) forget_oldest();
  }

  boost::circular_buffer<Outgoing> frames_;  // Those to be written come first.
  std::size_t wanted_ = 0;
  Duration before_;
  Duration after_;
  TimePoint wanted_until_ = TimePoint::min();
  std::uint64_t forgotten_ = 0;
};

}  // namespace canroute
