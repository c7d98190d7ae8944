// The control thread opens the serial device, and reopens it whenever it has been lost. The forwarding thread runs an
// SLCAN Connection on the open device.
#include "transports/serial/serial_port.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <termios.h>

#include "transports/carriers/serial_line.h"
#include "transports/links/connection.h"
#include "transports/services.h"

namespace canroute {
namespace {

constexpr Duration kReopenPeriod = 250ms;

class SerialPort final : public TwoThreadPort, private ConnectionOwner {
 public:
  SerialPort(const SerialSettings& settings, PortServices& services)
      : TwoThreadPort(services),
        settings_(settings),
        for_connection_{.protocol = &kSlcan, .session = settings.session} {}

  void start(PortHost& host) override {
    set_host(&host);
    host.condition().rates = settings_.session.far_bus.rates;
    host.condition().has_controller = true;
    on_control([this] { open_line(); });
  }

  void stop() override {
    connection_.reset();
    set_host(nullptr);
    on_control([this] {  // Close the device now, before the port that replaces this port tries to open it.
      reopen_timer_.cancel();
      close_line();
    });
  }

 private:
  [[nodiscard]] PortHost& port_host() const override { return host(); }
  [[nodiscard]] const ConnectionSettings& connection_settings() const override { return for_connection_; }
  void established(Connection& /*connection*/) override {
    states_.report(host(), Severity::kInfo, settings_.device + " is open");
  }

  void ended(Connection& /*connection*/, const std::string& cause) override {
    states_.report(host(), Severity::kWarning, "lost " + settings_.device + ": " + cause + "; trying to reopen it");
    connection_.reset();
    on_control([this] {
      close_line();
      reopen_timer_.after(kReopenPeriod);
    });
  }

  void open_line() {
    try {
      line_ = std::make_shared<Stream>(open_serial_line(settings_.device, settings_.baud), false);
    } catch (const std::runtime_error& error) {
      problems_.report(control_journal(), Severity::kWarning, std::string(error.what()) + "; trying again");
      return reopen_timer_.after(kReopenPeriod);
    }
    problems_.clear();
    on_forwarding([this, line = line_] {
      connection_ = std::make_unique<Connection>(loop(), static_cast<ConnectionOwner&>(*this), line, Address{});
      connection_->start();
    });
  }

  // Sends "C" to take the adapter off the bus. If output is stuck, it is discarded instead, because close() would wait
  // for it.
  void close_line() {
    if (!line_) return;
    int unsent = 0;
    if (ioctl(line_->fd(), TIOCOUTQ, &unsent) == 0 && unsent > 0) tcflush(line_->fd(), TCOFLUSH);
    if (unsent == 0) line_->write(bytes_of("C\r"));
    line_.reset();
  }

  SerialSettings settings_;
  ConnectionSettings for_connection_;
  std::unique_ptr<Connection> connection_;
  StateLog states_;
  // Control thread. It keeps its own reference to the stream, so that close(), which can block, runs there.
  std::shared_ptr<Stream> line_;
  StateLog problems_;
  ControlTimer reopen_timer_{services().control, [this] { open_line(); }};
};

// The device is not opened, because merely opening it resets some adapters.
Checkup examine_device(const SerialSettings& settings) {
  const BusSettings& bus = settings.session.far_bus;
  const std::string& device = settings.device;
  struct stat status {};
  const bool exists = stat(device.c_str(), &status) == 0;
  Checkup checkup{
      {{"driver", "SLCAN on a serial line"},
       {"bit rate", bus.rates.known() ? fmt::format("{} bit/s", bus.rates.nominal) : "the adapter's own"},
       {"state", exists ? "present" : "missing"},
       {"pacing", bus.rates.known() ? fmt::format("{} in flight, paced at {} bit/s", bus.in_flight, bus.rates.nominal)
                                    : "only by the serial line; give 'bitrate' so that urgent frames can overtake"},
       {"bus-off", "the gateway reopens the channel when the adapter refuses frames"}}};
  if (!exists) {
    checkup.problems.push_back({"there is no device " + device, "modprobe -a cdc_acm ftdi_sio",
                                "plug the adapter in; 'ls /dev/serial/by-id' lists what is there"});
  } else if (!S_ISCHR(status.st_mode)) {
    checkup.problems.push_back({device + " is not a serial device", "", "correct the port's 'device'"});
  } else if (faccessat(AT_FDCWD, device.c_str(), R_OK | W_OK, AT_EACCESS) != 0) {
    checkup.problems.push_back(
        {"this user may not open " + device, "usermod -aG dialout \"$USER\"", "then log in again"});
  }
  return checkup;
}

}  // namespace

PortDefinition define_port(const SerialSettings& settings) {
  return {{.leads_to = settings.device,
           .bus = settings.session.far_bus,
           .protocol = kSlcan.name,
           .claims = {{"device", settings.device, true, "uses this device already"}},
           .can_carry = kSlcan.can_carry},
          [settings](PortServices& services) { return std::make_unique<SerialPort>(settings, services); },
          [settings] { return examine_device(settings); }};
}

}  // namespace canroute
