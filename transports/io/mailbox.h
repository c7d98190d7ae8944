// Carries tasks from any thread to one loop. Posting allocates, but takes no lock and never blocks, so the forwarding
// thread may do it. Tasks from one thread run in the order posted.
#pragma once

#include <sys/eventfd.h>

#include <atomic>
#include <functional>
#include <memory>

#include "transports/io/descriptor.h"

namespace canroute {

// Tasks are pushed onto a lock-free stack. run() takes the whole stack and reverses it, to restore the order.
class Mailbox {
 public:
  Mailbox() = default;
  Mailbox(const Mailbox&) = delete;
  Mailbox& operator=(const Mailbox&) = delete;
  ~Mailbox() {
    for (Node* node = top_.load(); node != nullptr;) delete std::exchange(node, node->next);
  }

  void post(std::function<void()> task) {
    auto* node = new Node{std::move(task), top_.load()};
    while (!top_.compare_exchange_weak(node->next, node)) {
    }
    eventfd_write(signal_.get(), 1);
  }

  // Readable while tasks wait.
  [[nodiscard]] int fd() const { return signal_.get(); }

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

 private:
  struct Node {
    std::function<void()> task;
    Node* next;
  };
  Descriptor signal_ = checked_descriptor(eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC));
  std::atomic<Node*> top_{nullptr};
};

}  // namespace canroute
