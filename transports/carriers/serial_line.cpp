#include "transports/carriers/serial_line.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/file.h>
#include <termios.h>

#include <array>

namespace canroute {
namespace {

constexpr std::array<std::pair<std::uint32_t, speed_t>, 13> kSpeeds = {{{9600, B9600},
                                                                        {19200, B19200},
                                                                        {38400, B38400},
                                                                        {57600, B57600},
                                                                        {115200, B115200},
                                                                        {230400, B230400},
                                                                        {460800, B460800},
                                                                        {500000, B500000},
                                                                        {921600, B921600},
                                                                        {1000000, B1000000},
                                                                        {1500000, B1500000},
                                                                        {2000000, B2000000},
                                                                        {3000000, B3000000}}};

}  // namespace

std::vector<std::uint32_t> serial_speeds() {
  std::vector<std::uint32_t> result;
  result.reserve(kSpeeds.size());
  for (const auto& speed : kSpeeds) result.push_back(speed.first);
  return result;
}

Descriptor open_serial_line(const std::string& device, std::uint32_t baud) {
  Descriptor line(open(device.c_str(), O_RDWR | O_NOCTTY | O_NONBLOCK | O_CLOEXEC));
  if (!line) {
    const int error = errno;
    throw std::runtime_error(fmt::format("cannot open {}: {}{}", device, error_text(error),
                                         error == EACCES ? "; add this user to the dialout group" : ""));
  }
  termios mode{};
  if (tcgetattr(line.get(), &mode) != 0)
    throw std::runtime_error(device + " is not a serial device; correct the port's 'device'");
  if (flock(line.get(), LOCK_EX | LOCK_NB) != 0)
    throw std::runtime_error(device + " is in use by another program; stop that program");
  cfmakeraw(&mode);
  mode.c_cflag |= CLOCAL | CREAD;
  for (const auto& [number, speed] : kSpeeds) {
    if (number == baud) cfsetspeed(&mode, speed);
  }
  if (tcsetattr(line.get(), TCSANOW, &mode) != 0)
    throw std::runtime_error(fmt::format("cannot set up {}: {}", device, error_text()));
  tcflush(line.get(), TCIFLUSH);
  return line;
}

}  // namespace canroute
