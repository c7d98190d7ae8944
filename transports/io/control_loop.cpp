#include "transports/io/control_loop.h"

#include <boost/asio/io_context.hpp>
#include <boost/asio/posix/stream_descriptor.hpp>
#include <boost/asio/signal_set.hpp>
#include <boost/asio/steady_timer.hpp>
#include <cassert>
#include <csignal>
#include <optional>

namespace canroute {

namespace asio = boost::asio;

struct ControlLoop::Parts {
  asio::io_context context{1};
  std::optional<ControlWatch> tasks;
  std::optional<asio::signal_set> signals;
  std::function<void(int)> on_signal;
};

ControlLoop::ControlLoop() : parts_(std::make_unique<Parts>()) {
  parts_->tasks.emplace(*this, mailbox_->fd());
  wait_for_tasks();
}

// When Asio's signal_set is destroyed, it restores the default actions of its signals. Block them first, so that a late
// signal cannot kill the process during shutdown.
ControlLoop::~ControlLoop() {
  sigset_t all;
  sigfillset(&all);
  if (parts_->signals) pthread_sigmask(SIG_BLOCK, &all, nullptr);
}

asio::io_context& ControlLoop::context() {
  assert(is_own_thread());
  return parts_->context;
}

void ControlLoop::run() {
  context().restart();
  context().run();
}

void ControlLoop::stop() { context().stop(); }

void ControlLoop::wait_for_tasks() {
  parts_->tasks->wait(ControlWatch::Ready::kToRead, [this] {
    run_posted();
    wait_for_tasks();
  });
}

void ControlLoop::catch_signals(const std::vector<int>& numbers, std::function<void(int)> on_signal) {
  parts_->on_signal = std::move(on_signal);
  asio::signal_set& signals = parts_->signals.emplace(context());
  sigset_t caught;
  sigemptyset(&caught);
  for (const int number : numbers) {
    signals.add(number);
    sigaddset(&caught, number);
    // Asio installs its handler without SA_RESTART, so a signal would make system calls fail with EINTR.
    struct sigaction action {};
    sigaction(number, nullptr, &action);
    action.sa_flags |= SA_RESTART;
    sigaction(number, &action, nullptr);
  }
  pthread_sigmask(SIG_UNBLOCK, &caught, nullptr);
  wait_for_signal();
}

void ControlLoop::wait_for_signal() {
  parts_->signals->async_wait([this](boost::system::error_code error, int number) {
    if (error) return;
    wait_for_signal();
    parts_->on_signal(number);
  });
}

struct ControlTimer::State {
  ControlLoop& loop;
  asio::steady_timer timer;
  std::function<void()> on_due;
  TimePoint due = kNever;
  // Grows with each at() and cancel(). Asio cannot cancel a wait that has already completed, so the handler uses this
  // to detect that it is out of date.
  std::uint64_t generation = 0;
};

ControlTimer::ControlTimer(ControlLoop& loop, std::function<void()> on_due)
    : state_(std::make_shared<State>(State{loop, asio::steady_timer(loop.context()), std::move(on_due)})) {}

ControlTimer::~ControlTimer() = default;

TimePoint ControlTimer::due() const { return state_->due; }

void ControlTimer::at(TimePoint due) {
  assert(state_->loop.is_own_thread());
  state_->due = due;
  state_->timer.expires_at(due);
  state_->timer.async_wait(
      [weak = std::weak_ptr(state_), generation = ++state_->generation](boost::system::error_code) {
        const auto state = weak.lock();
        if (!state || state->generation != generation) return;
        state->due = kNever;
        state->on_due();
      });
}

void ControlTimer::cancel() {
  assert(state_->loop.is_own_thread());
  ++state_->generation;
  state_->due = kNever;
  state_->timer.cancel();
}

struct ControlWatch::State {
  asio::posix::stream_descriptor descriptor;
};

ControlWatch::ControlWatch(ControlLoop& loop, int fd)
    : state_(std::make_shared<State>(State{asio::posix::stream_descriptor(loop.context(), fd)})) {}

ControlWatch::~ControlWatch() { state_->descriptor.release(); }

void ControlWatch::wait(Ready ready, std::function<void()> on_ready) {
  using Descriptor = asio::posix::stream_descriptor;
  state_->descriptor.async_wait(
      ready == Ready::kToRead ? Descriptor::wait_read : Descriptor::wait_write,
      [weak = std::weak_ptr(state_), on_ready = std::move(on_ready)](boost::system::error_code) {
        if (!weak.expired()) on_ready();
      });
}

}  // namespace canroute
