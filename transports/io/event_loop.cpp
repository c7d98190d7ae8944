#include "transports/io/event_loop.h"

#include <sys/epoll.h>
#include <sys/timerfd.h>

#include <algorithm>
#include <array>
#include <cassert>
#include <future>
#include <optional>
#include <span>
#include <utility>

#include "transports/io/mailbox.h"

namespace canroute {

struct Watch::State {
  EventLoop& loop;
  int fd;
  std::function<void()> on_readable;
  std::function<void()> on_writable;
  bool wants_write = false;
  bool paused = false;

  int control(int operation) {
    assert(loop.scheduler().may_be_used());
    epoll_event event{EPOLLIN | (wants_write ? EPOLLOUT : 0U), {this}};
    return epoll_ctl(loop.fd(), operation, fd, &event);
  }
};

struct EventLoop::Parts {
  Descriptor poller = checked_descriptor(epoll_create1(EPOLL_CLOEXEC));
  std::array<epoll_event, 32> events{};
  std::span<epoll_event> pending_events;
  // Keeps the state of a watch alive if the watch is destroyed from its own callback.
  std::unique_ptr<Watch::State> destroyed_watch;
  Mailbox tasks;
  Descriptor timer = checked_descriptor(timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK | TFD_CLOEXEC));
  TimePoint timer_set_for = kNever;
  bool timer_expired = false;
  std::optional<Watch> task_watch;
  std::optional<Watch> timer_watch;
};

Watch::Watch(EventLoop& loop, int fd, std::function<void()> on_readable, std::function<void()> on_writable)
    : state_(std::make_unique<State>(State{loop, fd, std::move(on_readable), std::move(on_writable)})) {
  if (state_->control(EPOLL_CTL_ADD) != 0)
    throw std::system_error(errno, std::generic_category(), "cannot watch a descriptor");
}

Watch::~Watch() {
  state_->control(EPOLL_CTL_DEL);
  EventLoop::Parts& parts = *state_->loop.parts_;
  const auto event =
      std::ranges::find(parts.pending_events, state_.get(), [](const epoll_event& one) { return one.data.ptr; });
  if (event == parts.pending_events.end()) return;
  event->data.ptr = nullptr;
  if (event == parts.pending_events.begin()) parts.destroyed_watch = std::move(state_);
}

void Watch::want_write() {
  if (!std::exchange(state_->wants_write, true)) state_->control(EPOLL_CTL_MOD);
}

void Watch::set_paused(bool paused) {
  if (std::exchange(state_->paused, paused) != paused) state_->control(paused ? EPOLL_CTL_DEL : EPOLL_CTL_ADD);
}

EventLoop::EventLoop() : scheduler_(Clock::now()), parts_(std::make_unique<Parts>()) {
  parts_->task_watch.emplace(*this, parts_->tasks.fd(), [this] { run_posted(); });
  parts_->timer_watch.emplace(*this, parts_->timer.get(), [this] { parts_->timer_expired = true; });
}

EventLoop::~EventLoop() {
  parts_->task_watch.reset();
  parts_->timer_watch.reset();
}

void EventLoop::post(std::function<void()> task) const { parts_->tasks.post(std::move(task)); }

void EventLoop::run_and_wait(const std::function<void()>& task) const {
  const auto done = std::make_shared<std::promise<void>>();
  const std::future<void> result = done->get_future();
  post([&task, done] {
    task();
    done->set_value();
  });
  result.wait();
}

int EventLoop::fd() const { return parts_->poller.get(); }
void EventLoop::run_posted() { parts_->tasks.run(); }

void EventLoop::run(bool busy_poll) {
  scheduler_.set_thread(std::this_thread::get_id());
  while (!stopped_) run_once(!busy_poll);
  scheduler_.set_thread({});
}

void EventLoop::run_once(bool wait) {
  Parts& parts = *parts_;
  const int count = epoll_wait(fd(), parts.events.data(), static_cast<int>(parts.events.size()), wait ? -1 : 0);
  for (parts.pending_events = std::span(parts.events).first(std::max(count, 0)); !parts.pending_events.empty();
       parts.pending_events = parts.pending_events.subspan(1)) {
    const epoll_event& event = parts.pending_events.front();
    auto* const watch = static_cast<Watch::State*>(event.data.ptr);
    if (watch == nullptr) continue;
    refresh_now();
    if ((event.events & ~EPOLLOUT) != 0) watch->on_readable();
    if ((event.events & EPOLLOUT) != 0 && event.data.ptr != nullptr) {
      watch->wants_write = false;
      watch->control(EPOLL_CTL_MOD);
      watch->on_writable();
    }
    finish_turn();
    parts.destroyed_watch.reset();
  }
}

// The timerfd is set again only if it has expired or would fire too late. So postponing a timer costs no system call.
void EventLoop::finish_turn() {
  // The second pass sends the frames that timers of the first pass have routed. Any timers still due after that wait
  // until the sockets have been polled.
  constexpr std::size_t kTimersPerPass = 64;
  scheduler_.run_due(kTimersPerPass);
  scheduler_.run_due(kTimersPerPass);
  ++turn_;
  const TimePoint due = scheduler_.next_due();
  if (due >= parts_->timer_set_for && !parts_->timer_expired) return;
  itimerspec setting{};
  if (due != kNever) {
    setting.it_value.tv_sec = static_cast<time_t>(due.time_since_epoch() / 1s);
    setting.it_value.tv_nsec = static_cast<long>((due.time_since_epoch() % 1s).count());
  }
  timerfd_settime(parts_->timer.get(), TFD_TIMER_ABSTIME, &setting, nullptr);  // Also clears an expiry.
  parts_->timer_set_for = due;
  parts_->timer_expired = false;
}

}  // namespace canroute
