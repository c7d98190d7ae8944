// One thread's loop: waits on descriptors, drives a Scheduler, and takes tasks from other threads.
//
// It is plain epoll because Asio's wait for readiness, which recvmmsg needs, costs an epoll_ctl for each wake-up.
#pragma once

#include <functional>
#include <memory>

#include "can/scheduler.h"

namespace canroute {

// Tasks for a loop. Posting allocates, but takes no lock and never blocks. It may outlive the loop.
class Mailbox {
 public:
  virtual ~Mailbox() = default;
  virtual void post(std::function<void()> task) = 0;
};

class EventLoop {
 public:
  EventLoop();
  EventLoop(const EventLoop&) = delete;
  EventLoop& operator=(const EventLoop&) = delete;
  ~EventLoop();

  // From any thread. Tasks from one thread run in the order posted.
  void post(std::function<void()> task) const { mailbox()->post(std::move(task)); }
  [[nodiscard]] std::shared_ptr<Mailbox> mailbox() const;

  // The rest is for the loop's own thread.
  void run(bool busy_poll = false);
  // For running inside another loop: call it whenever fd() is readable.
  void run_once(bool wait);
  [[nodiscard]] int fd() const;
  void stop() { stopped_ = true; }
  [[nodiscard]] bool stopped() const { return stopped_; }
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

 private:
  friend class EventLoop;
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace canroute
