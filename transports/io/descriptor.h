// An RAII owner for a file descriptor, and typed wrappers for socket options and errno.
#pragma once

#include <sys/socket.h>
#include <unistd.h>

#include <cerrno>
#include <string>
#include <system_error>
#include <utility>

namespace canroute {

class Descriptor {
 public:
  explicit Descriptor(int fd = -1) : fd_(fd) {}
  Descriptor(Descriptor&& other) noexcept : fd_(std::exchange(other.fd_, -1)) {}
  Descriptor& operator=(Descriptor&& other) noexcept {
    std::swap(fd_, other.fd_);
    return *this;
  }
  ~Descriptor() {
    if (fd_ >= 0) ::close(fd_);
  }

  [[nodiscard]] int get() const { return fd_; }
  // Passes ownership to the caller.
  int release() { return std::exchange(fd_, -1); }
  explicit operator bool() const { return fd_ >= 0; }

 private:
  int fd_;
};

inline std::string error_text(int error = errno) { return std::generic_category().message(error); }

// For a descriptor that the program cannot run without. Throws std::system_error if `fd` is negative.
inline Descriptor checked_descriptor(int fd) {
  if (fd < 0) throw std::system_error(errno, std::generic_category(), "cannot create an event loop");
  return Descriptor(fd);
}

template <typename Value>
bool set_option(int fd, int level, int name, const Value& value) {
  return setsockopt(fd, level, name, &value, sizeof value) == 0;
}

template <typename Value>
bool get_option(int fd, int level, int name, Value& value) {
  socklen_t size = sizeof value;
  return getsockopt(fd, level, name, &value, &size) == 0;
}

}  // namespace canroute
