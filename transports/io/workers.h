// Threads for work that can block for a long time, such as looking up a name or reading a file from a slow disk. They
// are an Asio thread pool that starts at the first use. Control thread.
#pragma once

#include <atomic>
#include <functional>
#include <memory>

namespace boost::asio {
class thread_pool;
}

namespace canroute {

class Workers {
 public:
  explicit Workers(std::size_t threads);
  // Does not wait for long-running work to finish, so work must own everything that it uses.
  ~Workers();

  // `work` must not throw. run() itself throws std::exception if the threads cannot start.
  void run(std::function<void()> work);
  [[nodiscard]] bool busy() const { return *unfinished_ > 0; }

 private:
  std::size_t threads_;
  std::unique_ptr<boost::asio::thread_pool> pool_;
  std::shared_ptr<std::atomic<std::size_t>> unfinished_ = std::make_shared<std::atomic<std::size_t>>(0);
};

}  // namespace canroute
