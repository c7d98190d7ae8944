// Frames with their times, packed in memory for playback: about 28 bytes for a classic frame.
#pragma once

#include <cstddef>
#include <cstring>
#include <memory>
#include <vector>

#include "can/frame.h"
#include "time/clock.h"

namespace canroute {

class Recording {
 public:
  // `time` must not decrease from one call to the next.
  void append(Duration time, const Frame& frame) {
    if (count_++ == 0) start_ = time;
    span_ = time - start_;
    const std::size_t place = bytes_.size();
    bytes_.resize(place + sizeof span_ + kHeadSize + frame.len);
    std::memcpy(&bytes_[place], &span_, sizeof span_);
    std::memcpy(&bytes_[place + sizeof span_], &frame, kHeadSize + frame.len);
  }

  [[nodiscard]] std::size_t size() const { return count_; }

 private:
  friend class Playback;
  static constexpr std::size_t kHeadSize = offsetof(Frame, data);

  std::vector<std::uint8_t> bytes_;
  std::size_t count_ = 0;
  Duration start_{};
  Duration span_{};
};

// Iterates over a recording. Constant time per step, no allocation.
class Playback {
 public:
  Playback(std::shared_ptr<const Recording> recording, bool loops, TimePoint start)
      : recording_(std::move(recording)), loops_(loops), lap_start_(start) {
    advance();
  }

  [[nodiscard]] TimePoint due() const { return due_; }  // kNever at the end.
  [[nodiscard]] const Frame& frame() const { return frame_; }

  void advance() {
    const Recording& recording = *recording_;
    if (place_ == recording.bytes_.size()) {
      due_ = kNever;
      if (!loops_ || recording.count_ == 0) return;
      // When looping, the first frame follows the last after the average interval between frames.
      const auto gaps = static_cast<std::int64_t>(std::max<std::size_t>(recording.count_, 2) - 1);
      lap_start_ += recording.span_ + (recording.span_ > 0ns ? recording.span_ / gaps : Duration(100ms));
      place_ = 0;
    }
    Duration offset{};
    frame_ = {};
    const std::uint8_t* entry = &recording.bytes_[place_];
    std::memcpy(static_cast<void*>(&offset), entry, sizeof offset);
    std::memcpy(static_cast<void*>(&frame_), entry + sizeof offset, Recording::kHeadSize);
    std::memcpy(frame_.data.data(), entry + sizeof offset + Recording::kHeadSize, frame_.len);
    place_ += sizeof offset + Recording::kHeadSize + frame_.len;
    due_ = lap_start_ + offset;
  }

 private:
  std::shared_ptr<const Recording> recording_;
  bool loops_;
  TimePoint lap_start_;
  std::size_t place_ = 0;
  TimePoint due_ = kNever;
  Frame frame_;
};

}  // namespace canroute
