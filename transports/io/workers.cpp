#include "transports/io/workers.h"

#include <boost/asio/post.hpp>
#include <boost/asio/thread_pool.hpp>
#include <csignal>
#include <thread>

namespace canroute {
namespace {

// Blocks all signals while threads are created. The threads inherit the mask, so signals reach only the control thread.
class SignalsBlocked {
 public:
  SignalsBlocked() {
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, &before_);
  }
  ~SignalsBlocked() { pthread_sigmask(SIG_SETMASK, &before_, nullptr); }

 private:
  sigset_t before_{};
};

}  // namespace

Workers::Workers(std::size_t threads) : threads_(threads) {}

Workers::~Workers() {
  if (!pool_) return;
  for (int tries = 0; busy() && tries < 100; ++tries) std::this_thread::sleep_for(std::chrono::milliseconds(1));
  if (!busy()) return;
  // Destroying the pool would wait for a look-up that hangs. The process is ending, so the pool is left running.
  // NOLINTNEXTLINE(bugprone-unhandled-exception-at-new)
  static std::vector<boost::asio::thread_pool*>& abandoned = *new std::vector<boost::asio::thread_pool*>;
  abandoned.push_back(pool_.release());
}

void Workers::run(std::function<void()> work) {
  if (!pool_) {
    const SignalsBlocked blocked;
    pool_ = std::make_unique<boost::asio::thread_pool>(threads_);
  }
  ++*unfinished_;
  boost::asio::post(*pool_, [work = std::move(work), unfinished = unfinished_] {
    work();
    --*unfinished;
  });
}

}  // namespace canroute
