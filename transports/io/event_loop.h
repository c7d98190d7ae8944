// The forwarding thread's event loop: waits on descriptors, drives a Scheduler, and runs tasks from other threads.
//
// It uses epoll directly. To read with recvmmsg we need to wait for readiness, and in Asio that costs an epoll_ctl for
// each wake-up. docs/architecture.md has the measurement.
#pragma once

#include <functional>
#include <memory>

#include "time/scheduler.h"

namespace canroute {

class EventLoop {
 public:
  EventLoop();
  EventLoop(const EventLoop&) = delete;
  EventLoop& operator=(const EventLoop&) = delete;
  ~EventLoop();

  // May be called from any thread. Tasks from one thread run in the order posted.
  void post(std::function<void()> task) const;

  // Like post(), but blocks until the task has run. Call it from another thread, and only while the loop is running.
  void run_and_wait(const std::function<void()>& task) const;

  // The remaining functions are for the loop's own thread.
  void run(bool busy_poll = false);
  // Handles the events that are ready. With `wait`, blocks until there is at least one event.
  void run_once(bool wait);
  void stop() { stopped_ = true; }
  void run_posted();
  Scheduler& scheduler() { return scheduler_; }
  // Reads the clock again. Without this, the scheduler's time stays at the start of the current event.
  TimePoint refresh_now() {
    scheduler_.set_now(Clock::now());
    return scheduler_.now();
  }
  // The number of events handled so far. Handling one event is called a turn.
  [[nodiscard]] std::uint64_t turn() const { return turn_; }

 private:
  friend class Watch;
  struct Parts;
  [[nodiscard]] int fd() const;
  void finish_turn();

  Scheduler scheduler_;
  std::uint64_t turn_ = 0;
  bool stopped_ = false;
  std::unique_ptr<Parts> parts_;
};

// Calls `on_readable` as long as a descriptor is readable. After want_write(), calls `on_writable` once. A Watch does
// not own the descriptor, and must be destroyed before that is closed. It may be destroyed from its own callbacks.
// Waiting does not allocate.
class Watch {
 public:
  Watch(EventLoop& loop, int fd, std::function<void()> on_readable, std::function<void()> on_writable = {});
  Watch(const Watch&) = delete;
  Watch& operator=(const Watch&) = delete;
  ~Watch();

  void want_write();
  // While paused, the descriptor is removed from epoll and causes no wake-ups.
  void set_paused(bool paused);

 private:
  friend class EventLoop;
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace canroute
