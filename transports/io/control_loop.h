// The control thread's loop, on Boost.Asio, with its timers and its waits on descriptors. Asio stays out of this header
// because it is slow to compile.
//
// A timer or watch never calls back after it has been destroyed, and may be destroyed from its own callback.
#pragma once

#include <functional>
#include <memory>
#include <thread>
#include <vector>

#include "time/clock.h"
#include "transports/io/mailbox.h"
#include "transports/io/workers.h"

namespace boost::asio {
class io_context;
}

namespace canroute {

// The loop belongs to the thread that constructs it.
class ControlLoop {
 public:
  ControlLoop();
  ~ControlLoop();

  // May be called from any thread; see Mailbox. A worker thread that can outlive the loop must hold mailbox() instead.
  void post(std::function<void()> task) const { mailbox_->post(std::move(task)); }
  [[nodiscard]] const std::shared_ptr<Mailbox>& mailbox() const { return mailbox_; }
  [[nodiscard]] bool is_own_thread() const { return std::this_thread::get_id() == thread_; }

  void run();
  void stop();
  void run_posted() { mailbox_->run(); }
  // Unblocks these signals on this thread, and calls `on_signal` from the loop for each signal that arrives.
  void catch_signals(const std::vector<int>& numbers, std::function<void(int)> on_signal);

  boost::asio::io_context& context();
  Workers& name_lookups() { return name_lookups_; }

 private:
  struct Parts;
  void wait_for_tasks();
  void wait_for_signal();

  std::thread::id thread_ = std::this_thread::get_id();
  std::shared_ptr<Mailbox> mailbox_ = std::make_shared<Mailbox>();
  std::unique_ptr<Parts> parts_;
  // Several threads, because a look-up can hang for half a minute and must not delay the others.
  Workers name_lookups_{4};
};

class ControlTimer {
 public:
  ControlTimer(ControlLoop& loop, std::function<void()> on_due);
  ControlTimer(const ControlTimer&) = delete;
  ControlTimer& operator=(const ControlTimer&) = delete;
  ~ControlTimer();

  void at(TimePoint due);
  void after(Duration delay) { at(Clock::now() + delay); }
  void cancel();
  // kNever unless the timer is armed.
  [[nodiscard]] TimePoint due() const;
  [[nodiscard]] bool armed() const { return due() != kNever; }

 private:
  struct State;
  std::shared_ptr<State> state_;
};

// Waits for a descriptor to become ready. It does not own the descriptor, and must be destroyed before that is closed.
class ControlWatch {
 public:
  enum class Ready : std::uint8_t { kToRead, kToWrite };

  ControlWatch(ControlLoop& loop, int fd);
  ControlWatch(const ControlWatch&) = delete;
  ControlWatch& operator=(const ControlWatch&) = delete;
  ~ControlWatch();

  // Calls back once.
  void wait(Ready ready, std::function<void()> on_ready);

 private:
  struct State;
  std::shared_ptr<State> state_;
};

}  // namespace canroute
