// A flight recorder's ring buffer: the last seconds of frames, and how many of them a trigger has selected for writing.
// Selected frames are called wanted. Takes time as an argument, and allocates only when it is constructed.
#pragma once

#include <boost/circular_buffer.hpp>
#include <utility>

#include "transports/port.h"

namespace canroute {

class FrameMemory {
 public:
  FrameMemory(std::size_t frames, Duration before, Duration after) : frames_(frames), before_(before), after_(after) {}

  // False while the buffer is full and its oldest frame still has to be written.
  [[nodiscard]] bool has_room() const { return !frames_.full() || wanted_ == 0; }
  void add(const Outgoing& outgoing) {
    forget_before(outgoing.received - before_);
    if (frames_.full()) forget_oldest();
    frames_.push_back(outgoing);
    if (outgoing.received <= wanted_until_) wanted_ = frames_.size();
  }

  // Selects the frames around `time`. Returns false if this only extends the recording of an earlier trigger.
  bool trigger(TimePoint time) {
    const bool is_new = time > wanted_until_;
    forget_before(time - before_);
    wanted_ = frames_.size();
    wanted_until_ = std::max(wanted_until_, time + after_);
    return is_new;
  }

  [[nodiscard]] std::size_t wanted() const { return wanted_; }
  // Removes and returns the oldest frame that is to be written. Requires wanted() > 0.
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
  // How many frames were discarded unwritten since the last call.
  std::uint64_t take_forgotten() { return std::exchange(forgotten_, 0); }

 private:
  void forget_oldest() {
    frames_.pop_front();
    ++forgotten_;
  }
  // Frames are discarded only from the front, so none is discarded while wanted frames wait for the disk. A trigger
  // during that time may therefore write frames that are older than `before`.
  void forget_before(TimePoint time) {
    while (wanted_ == 0 && !frames_.empty() && frames_.front().received < time) forget_oldest();
  }

  boost::circular_buffer<Outgoing> frames_;  // The wanted frames are at the front.
  std::size_t wanted_ = 0;
  Duration before_;
  Duration after_;
  TimePoint wanted_until_ = TimePoint::min();
  std::uint64_t forgotten_ = 0;
};

}  // namespace canroute
