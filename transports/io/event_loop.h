// The forwarding thread's loop: waits on descriptors, drives a Scheduler, and takes tasks from other threads.
//
// It is plain epoll because Asio's wait for readiness, which recvmmsg needs, costs an epoll_ctl for each wake-up.
// docs/architecture.md has the measurement.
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

  // From any thread. Tasks from one thread run in the order posted.
  void post(std::function<void()> task) const;

  // From any other thread, while the loop runs. Returns when the task has run.
  void run_and_wait(const std::function<void()>& task) const;

  // The rest is for the loop's own thread.
  void run(bool busy_poll = false);
  // Handles the events that are ready, or with `wait`, the next that come.
  void run_once(bool wait);
  void stop() { stopped_ = true; }
  void run_posted();
  Scheduler& scheduler() { return scheduler_; }
  // Reads the clock again; the scheduler's time is otherwise that of the event in hand.
  TimePoint refresh_now() {
    scheduler_.set_now(Clock::now());
    return scheduler_.now();
  }
  // Counts the events handled.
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

// Calls back while a descriptor is readable, and once on request when it is writable. It does not own the descriptor,
// must go before it, and may be destroyed from its own callbacks. Waiting does not allocate.
class Watch {
 public:
  Watch(EventLoop& loop, int fd, std::function<void()> on_readable, std::function<void()> on_writable = {});
  Watch(const Watch&) = delete;
  Watch& operator=(const Watch&) = delete;
  ~Watch();

  void want_write();
  // While it is paused, the descriptor wakes nobody.
  void set_paused(bool paused);

 private:
  friend class EventLoop;
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace canroute
