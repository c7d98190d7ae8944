// Timers on a clock that the owner advances: the event loop in real time, or replay and tests in virtual time. One
// thread. Arming costs O(log armed timers), and allocates only when the heap must grow.
#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <thread>
#include <vector>

#include "time/clock.h"

namespace canroute {

class Timer;

class Scheduler {
 public:
  explicit Scheduler(TimePoint start = {}) : now_(start) { heap_.reserve(256); }

  [[nodiscard]] TimePoint now() const { return now_; }
  [[nodiscard]] TimePoint next_due() const;

  // Real time: moves the clock and fires nothing. The clock never goes back.
  void set_now(TimePoint now) { now_ = std::max(now_, now); }
  // Fires the timers that are due, earliest first, and those due at the same time in the order they were armed. It
  // compares against the time at the start of the call, so it returns even if a periodic timer's work takes longer than
  // its period.
  void run_due(std::size_t most = SIZE_MAX);
  // Virtual time: steps to each timer up to `end`, so that every one fires exactly when it is due.
  void run_until(TimePoint end);

  // While a thread is set, only that thread may use the scheduler and what runs on it. Used only by assertions.
  void set_thread(std::thread::id thread) { thread_.store(thread, std::memory_order_relaxed); }
  [[nodiscard]] bool runs_on_this_thread() const {
    return thread_.load(std::memory_order_relaxed) == std::this_thread::get_id();
  }
  [[nodiscard]] bool may_be_used() const {
    return runs_on_this_thread() || thread_.load(std::memory_order_relaxed) == std::thread::id();
  }

 private:
  friend class Timer;
  void insert(Timer& timer);
  void remove(Timer& timer);
  void settle(Timer& timer, std::size_t position);

  TimePoint now_;
  std::uint64_t next_serial_ = 0;
  std::vector<Timer*> heap_;
  std::atomic<std::thread::id> thread_;
};

// Calls a function once at a given time. The function may re-arm the timer, or destroy it as the last thing it does.
class Timer {
 public:
  Timer(Scheduler& scheduler, std::function<void()> on_due) : scheduler_(scheduler), on_due_(std::move(on_due)) {}
  Timer(const Timer&) = delete;
  Timer& operator=(const Timer&) = delete;
  ~Timer() { cancel(); }

  void at(TimePoint due);
  void after(Duration delay) { at(scheduler_.now() + delay); }
  // Makes sure that the timer fires by `due`. Costs only a comparison if it already would.
  void no_later_than(TimePoint due) {
    if (armed() ? due < due_ : due != kNever) at(due);
  }
  // Arms the timer for the next tick of `period`, without drift. Ticks missed in a stall are skipped, not fired in a
  // burst.
  void repeat(Duration period);
  void cancel();

  [[nodiscard]] bool armed() const { return position_ != kIdle; }
  [[nodiscard]] TimePoint due() const { return due_; }

 private:
  friend class Scheduler;
  static constexpr std::size_t kIdle = SIZE_MAX;

  Scheduler& scheduler_;
  std::function<void()> on_due_;
  TimePoint due_;
  std::uint64_t serial_ = 0;
  std::size_t position_ = kIdle;
};

}  // namespace canroute
