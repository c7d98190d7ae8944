// Makes the real port for a port's settings.
#pragma once

#include <map>

#include "transports/checkup.h"
#include "transports/io/event_loop.h"
#include "transports/io/listen_sockets.h"
#include "transports/port.h"
#include "transports/settings.h"

namespace canroute {

class TcpPort;

// What the ports of one process share.
struct PortServices {
  EventLoop& forwarding;
  EventLoop& control;
  // Control thread.
  bool reloading = false;
  ListenSockets sockets;
  // By interface: what a port still had in the controller when it was replaced. Forwarding thread.
  std::map<std::string, std::vector<Frame>> left_in_flight;
  // The buses that each listener offers, by its address and their names. Forwarding thread.
  std::map<std::string, std::map<std::string, TcpPort*, std::less<>>> buses;
};

// On the control thread. Throws std::runtime_error for what waiting cannot mend, such as an address in use.
std::unique_ptr<Port> open_port(const TransportSettings& settings, PortServices& services);

// A port with one half on the control thread, for whatever may block.
class TwoThreadPort : public Port {
 protected:
  explicit TwoThreadPort(PortServices& services) : services_(services) {}

  [[nodiscard]] PortServices& services() const { return services_; }
  [[nodiscard]] EventLoop& loop() const { return services_.forwarding; }
  [[nodiscard]] PortHost& host() const { return **host_; }
  void set_host(PortHost* host) { *host_ = host; }

  // The task runs before the port is destroyed, since that request comes later from the same thread.
  void on_control(std::function<void()> task) const { services_.control.post(std::move(task)); }
  // The task is dropped if the port has stopped by then.
  void on_forwarding(std::function<void()> task) const {
    services_.forwarding.post([host = host_, task = std::move(task)] {
      if (*host != nullptr) task();
    });
  }

  // The port's journal, for the control thread.
  class RemoteJournal final : public Journal {
   public:
    explicit RemoteJournal(const TwoThreadPort& port) : port_(port) {}
    void write(Severity severity, std::string text) override {
      port_.on_forwarding([&port = port_, severity, text = std::move(text)] { port.host().write(severity, text); });
    }

   private:
    const TwoThreadPort& port_;
  };
  Journal& control_journal() { return journal_; }

 private:
  PortServices& services_;
  std::shared_ptr<PortHost*> host_ = std::make_shared<PortHost*>(nullptr);  // Forwarding thread; null unless running.
  RemoteJournal journal_{*this};
};

std::unique_ptr<Port> make_port(const SocketCanSettings& settings, PortServices& services);
std::unique_ptr<Port> make_port(const UdpSettings& settings, PortServices& services);
std::unique_ptr<Port> make_port(const TcpSettings& settings, PortServices& services);
std::unique_ptr<Port> make_port(const SerialSettings& settings, PortServices& services);
std::unique_ptr<Port> make_port(const LogSettings& settings, PortServices& services);

Checkup examine_port(const SocketCanSettings& port);
Checkup examine_port(const SerialSettings& settings);
Checkup examine_port(const LogSettings& settings);
// Transmits nothing and changes nothing.
Checkup examine(const TransportSettings& settings);

}  // namespace canroute
