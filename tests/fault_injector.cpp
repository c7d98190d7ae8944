// Preloaded into the gateway, this makes things go wrong on request:
//
//   - Looking up a name under .test waits until a file of that name exists, and then gives 127.0.0.1.
//   - The name both.example gives both loopback addresses, as localhost does on most machines.
//   - Opening a file named out-of-memory throws std::bad_alloc.
#include <dlfcn.h>
#include <fcntl.h>
#include <netdb.h>
#include <unistd.h>

#include <cstdarg>
#include <new>
#include <string_view>

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name, cert-dcl50-cpp): these are the C library's
// functions.
extern "C" int getaddrinfo(const char* name, const char* service, const addrinfo* hints, addrinfo** result) {
  const bool is_slow = name != nullptr && std::string_view(name).ends_with(".test");
  while (is_slow && access(name, F_OK) != 0) usleep(10'000);
  const auto real = reinterpret_cast<decltype(&getaddrinfo)>(dlsym(RTLD_NEXT, "getaddrinfo"));
  if (name != nullptr && std::string_view(name) == "both.example")
    return real(nullptr, service != nullptr ? service : "0", hints, result);
  return real(is_slow ? "127.0.0.1" : name, service, hints, result);
}

extern "C" int open64(const char* path, int flags, ...) {
  if (std::string_view(path).ends_with("out-of-memory")) throw std::bad_alloc();
  va_list rest;
  va_start(rest, flags);
  const mode_t mode = (flags & O_CREAT) != 0 ? va_arg(rest, mode_t) : 0;
  va_end(rest);
  return openat(AT_FDCWD, path, flags, mode);
}
// NOLINTEND(readability-inconsistent-declaration-parameter-name, cert-dcl50-cpp)
