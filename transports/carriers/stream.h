// A non-blocking stream of bytes: a TCP socket, TLS over one, or a serial line.
#pragma once

#include <string>

#include "text/byte_order.h"
#include "time/clock.h"
#include "transports/io/descriptor.h"
#include "transports/io/receive_batch.h"

namespace canroute {

class Stream {
 public:
  struct Transfer {
    std::size_t size = 0;  // 0 if the call would have blocked.
    bool ended = false;    // The stream has closed or failed, and problem() says why.
  };

  Stream(Descriptor descriptor, bool is_socket) : descriptor_(std::move(descriptor)), is_socket_(is_socket) {}
  virtual ~Stream() = default;

  // Sets `received` to the kernel's receive timestamp if there is one, and otherwise leaves it unchanged.
  virtual Transfer read(std::span<std::uint8_t> buffer, TimePoint& received);
  // After a partial write, the next write must start with the bytes that were left over.
  virtual Transfer write(Bytes bytes);
  // Whether read() has buffered data to return, even though the descriptor is not readable.
  [[nodiscard]] virtual bool holds_input() const { return false; }

  [[nodiscard]] int fd() const { return descriptor_.get(); }
  [[nodiscard]] bool is_socket() const { return is_socket_; }
  [[nodiscard]] const std::string& problem() const { return problem_; }

 protected:
  Transfer end(std::string problem) {
    problem_ = std::move(problem);
    return {0, true};
  }

 private:
  Transfer outcome(ssize_t result);

  Descriptor descriptor_;
  bool is_socket_;
  ReceiveTimestamps stamps_;
  std::string problem_;
};

}  // namespace canroute
