#include "transports/io/event_loop.h"

#include <sys/eventfd.h>
#include <sys/timerfd.h>

#include <array>
#include <atomic>
#include <boost/asio/io_context.hpp>
#include <boost/asio/posix/stream_descriptor.hpp>
#include <optional>
#include <utility>

#include "transports/io/descriptor.h"

namespace canroute {
namespace {

Descriptor checked(int fd) {
  if (fd < 0) throw std::system_error(errno, std::generic_category(), "cannot make an event loop");
  return Descriptor(fd);
}

}  // namespace

// A lock-free stack that the loop takes whole and reverses.
class TaskStack final : public Mailbox {
 public:
  ~TaskStack() override {
    for (Node* node = top_.load(); node != nullptr;) delete std::exchange(node, node->next);
  }

  void post(std::function<void()> task) override {
    auto* node = new Node{std::move(task), top_.load()};
    while (!top_.compare_exchange_weak(node->next, node)) {
    }
    eventfd_write(signal_.get(), 1);
  }

  void run() {
    eventfd_t ignored = 0;
    eventfd_read(signal_.get(), &ignored);
    Node* oldest = nullptr;
    for (Node* node = top_.exchange(nullptr); node != nullptr;) {
      Node* next = std::exchange(node->next, oldest);
      oldest = std::exchange(node, next);
    }
    while (oldest != nullptr) {
      const std::unique_ptr<Node> node(oldest);
      oldest = node->next;
      node->task();
    }
  }

  [[nodiscard]] int fd() const { return signal_.get(); }

 private:
  struct Node {
    std::function<void()> task;
    Node* next;
  };
  Descriptor signal_ = checked(eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC));
  std::atomic<Node*> top_{nullptr};
};

struct alignas(std::max_align_t) HandlerMemory {
  std::array<std::byte, 256> bytes{};
};

// Hands Asio the same block for each wait. It frees the block before it calls the handler.
template <typename T>
struct ReusingAllocator {
  using value_type = T;
  HandlerMemory* memory;

  explicit ReusingAllocator(HandlerMemory* block) : memory(block) {}
  template <typename U>
  explicit ReusingAllocator(const ReusingAllocator<U>& other) : memory(other.memory) {}
  T* allocate(std::size_t /*count*/) {
    static_assert(sizeof(T) <= sizeof(HandlerMemory));
    return reinterpret_cast<T*>(memory);
  }
  void deallocate(T* /*block*/, std::size_t /*count*/) {}
  bool operator==(const ReusingAllocator&) const = default;
};

struct EventLoop::Parts {
  // Only the loop's own thread touches the context, so Asio need not lock.
  boost::asio::io_context context{BOOST_ASIO_CONCURRENCY_HINT_UNSAFE};
  std::shared_ptr<TaskStack> tasks = std::make_shared<TaskStack>();
  Descriptor timer = checked(timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK | TFD_CLOEXEC));
  TimePoint timer_set_for = kNever;
  bool timer_expired = false;
  std::optional<Watch> task_watch;
  std::optional<Watch> timer_watch;
};

struct Watch::State {
  using Handle = boost::asio::posix::basic_stream_descriptor<boost::asio::io_context::executor_type>;
  struct Direction {
    std::function<void()> callback;
    HandlerMemory memory;
    bool waiting = false;
  };

  struct Handler {
    using allocator_type = ReusingAllocator<Handler>;
    std::shared_ptr<State> state;
    bool writing;

    [[nodiscard]] allocator_type get_allocator() const { return allocator_type(&state->direction(writing).memory); }
    void operator()(const boost::system::error_code& /*error*/) {
      if (state->closed) return;
      EventLoop& loop = state->loop;
      loop.refresh_now();
      state->direction(writing).waiting = false;
      state->direction(writing).callback();
      loop.finish_turn();
      if (!writing && !state->closed) wait(std::move(state), false);
    }
  };

  State(EventLoop& owner, int fd) : loop(owner), handle(owner.context(), fd) {}
  Direction& direction(bool writing) { return directions[writing ? 1 : 0]; }

  static void wait(std::shared_ptr<State> state, bool writing) {
    if (std::exchange(state->direction(writing).waiting, true)) return;
    Handle& handle = state->handle;
    handle.async_wait(writing ? Handle::wait_write : Handle::wait_read, Handler{std::move(state), writing});
  }

  EventLoop& loop;
  Handle handle;
  std::array<Direction, 2> directions;
  bool closed = false;
};

Watch::Watch(EventLoop& loop, int fd, std::function<void()> on_readable, std::function<void()> on_writable)
    : state_(std::make_shared<State>(loop, fd)) {
  state_->direction(false).callback = std::move(on_readable);
  state_->direction(true).callback = std::move(on_writable);
  State::wait(state_, false);
}

Watch::~Watch() {
  state_->closed = true;
  state_->handle.release();
}

void Watch::want_write() { State::wait(state_, true); }

EventLoop::EventLoop() : scheduler_(Clock::now()), parts_(std::make_unique<Parts>()) {
  parts_->task_watch.emplace(*this, parts_->tasks->fd(), [this] { run_posted(); });
  parts_->timer_watch.emplace(*this, parts_->timer.get(), [this] { parts_->timer_expired = true; });
}

EventLoop::~EventLoop() = default;

std::shared_ptr<Mailbox> EventLoop::mailbox() const { return parts_->tasks; }
boost::asio::io_context& EventLoop::context() { return parts_->context; }
void EventLoop::run_posted() { parts_->tasks->run(); }
void EventLoop::stop() { parts_->context.stop(); }

void EventLoop::run(bool busy_poll) {
  parts_->context.restart();
  refresh_now();
  finish_turn();
  while (busy_poll && !parts_->context.stopped()) parts_->context.poll();
  if (!busy_poll) parts_->context.run();
}

// The kernel timer is set only when it would be late, so a deadline that keeps moving away costs no system call.
void EventLoop::finish_turn() {
  // The second pass is for what the first has routed. Whatever is left waits until the sockets have had their turn.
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
