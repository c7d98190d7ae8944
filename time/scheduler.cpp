#include "time/scheduler.h"

#include <cassert>
#include <tuple>

namespace canroute {

TimePoint Scheduler::next_due() const { return heap_.empty() ? kNever : heap_.front()->due_; }

void Scheduler::run_due(std::size_t most) {
  for (const TimePoint limit = now_; most > 0 && next_due() <= limit; --most) {
    Timer& timer = *heap_.front();
    remove(timer);
    timer.on_due_();
  }
}

void Scheduler::run_until(TimePoint end) {
  while (!heap_.empty() && next_due() <= end) {
    set_now(next_due());
    run_due();
  }
  set_now(end);
}

void Scheduler::insert(Timer& timer) {
  assert(may_be_used());
  timer.serial_ = next_serial_++;
  heap_.push_back(&timer);
  settle(timer, heap_.size() - 1);
}

void Scheduler::remove(Timer& timer) {
  assert(may_be_used());
  Timer& last = *heap_.back();
  heap_.pop_back();
  if (&last != &timer) settle(last, timer.position_);
  timer.position_ = Timer::kIdle;
}

// Moves the hole at `position` up or down until `timer` belongs in it.
void Scheduler::settle(Timer& timer, std::size_t position) {
  const auto earlier = [](const Timer* a, const Timer* b) {
    return std::tie(a->due_, a->serial_) < std::tie(b->due_, b->serial_);
  };
  const auto fill_from = [&](std::size_t other) {
    heap_[position] = heap_[other];
    heap_[position]->position_ = position;
    position = other;
  };
  while (position > 0 && earlier(&timer, heap_[(position - 1) / 2])) fill_from((position - 1) / 2);
  for (std::size_t child = 2 * position + 1; child < heap_.size(); child = 2 * position + 1) {
    if (child + 1 < heap_.size() && earlier(heap_[child + 1], heap_[child])) ++child;
    if (!earlier(heap_[child], &timer)) break;
    fill_from(child);
  }
  heap_[position] = &timer;
  timer.position_ = position;
}

void Timer::at(TimePoint due) {
  cancel();
  due_ = due;
  scheduler_.insert(*this);
}

void Timer::repeat(Duration period) {
  const Duration late = std::max(scheduler_.now() - due_, Duration::zero());
  at(due_ + (late / period + 1) * period);
}

void Timer::cancel() {
  if (armed()) scheduler_.remove(*this);
}

}  // namespace canroute
