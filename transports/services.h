// What the running ports of one process share, and the base of a port or carrier that works on both threads.
#pragma once

#include <cassert>
#include <map>

#include "transports/io/event_loop.h"
#include "transports/io/listen_sockets.h"
#include "transports/port.h"

namespace canroute {

// Lets a port that plays a log wait for the ports that its frames go to. Forwarding thread.
class PlayPacer {
 public:
  virtual ~PlayPacer() = default;
  // Asked before each frame, and again at intervals until the answer is yes.
  virtual bool may_play() = 0;
  // The same after the last frame of the port, which `host` stands for.
  virtual bool may_end(const PortHost& host) = 0;
};

struct PortServices {
  EventLoop& forwarding;
  ControlLoop& control;
  // Control thread.
  bool reloading = false;
  ListenSockets sockets;
  std::map<std::string, std::weak_ptr<void>> carriers;
  // By interface: what a port still had in the controller when it was replaced. Forwarding thread.
  std::map<std::string, std::vector<Frame>> left_in_flight;
  PlayPacer* play_pacer = nullptr;  // Without one, a log is played at its own pace whatever becomes of its frames.

  // Ports that give one key get one carrier. The key names the carrier's type and all that must be equal for that.
  template <typename Carrier, typename Settings>
  std::shared_ptr<Carrier> shared_carrier(const std::string& key, const Settings& settings) {
    assert(control.is_own_thread());
    std::erase_if(carriers, [](const auto& entry) { return entry.second.expired(); });
    auto carrier = std::static_pointer_cast<Carrier>(carriers[key].lock());
    if (!carrier) carriers[key] = carrier = std::make_shared<Carrier>(settings, *this);
    return carrier;
  }
};

// An object that is made and destroyed on the control thread, runs on the forwarding thread, and leaves whatever may
// block to the control thread.
class OnBothThreads {
 public:
  OnBothThreads(const OnBothThreads&) = delete;
  OnBothThreads& operator=(const OnBothThreads&) = delete;

 protected:
  explicit OnBothThreads(PortServices& services) : services_(services) { assert(services.control.is_own_thread()); }
  ~OnBothThreads() { assert(services_.control.is_own_thread() && *journal_ == nullptr); }

  [[nodiscard]] PortServices& services() const { return services_; }
  [[nodiscard]] EventLoop& loop() const { return services_.forwarding; }
  // Starts the object with the journal that its lines go to, or with null, stops it.
  void set_journal(Journal* journal) {
    assert(loop().scheduler().may_be_used());
    *journal_ = journal;
  }

  // The task runs before the object is destroyed, since that request comes later through the same mailbox.
  void on_control(std::function<void()> task) const {
    assert(loop().scheduler().may_be_used());
    services_.control.post(std::move(task));
  }
  // The task is dropped if the object has stopped by then.
  void on_forwarding(std::function<void()> task) const {
    assert(services_.control.is_own_thread());
    services_.forwarding.post([journal = journal_, task = std::move(task)] {
      if (*journal != nullptr) task();
    });
  }
  // For an address that could not be bound at once. Calls back on the forwarding thread when it has been.
  void await_socket(ListenAddress& address, std::function<void(BoundSocket)> on_bound) {
    on_control([this, &address, on_bound = std::move(on_bound)] {
      address.keep_trying(control_journal(), [this, on_bound](BoundSocket socket) {
        on_forwarding(
            [on_bound, socket = std::make_shared<BoundSocket>(std::move(socket))] { on_bound(std::move(*socket)); });
      });
    });
  }
  // The same journal, for the control thread.
  Journal& control_journal() { return control_journal_; }

 private:
  class RemoteJournal final : public Journal {
   public:
    explicit RemoteJournal(const OnBothThreads& owner) : owner_(owner) {}
    void write(Severity severity, std::string text) override {
      owner_.on_forwarding(
          [journal = owner_.journal_, severity, text = std::move(text)] { (*journal)->write(severity, text); });
    }

   private:
    const OnBothThreads& owner_;
  };

  PortServices& services_;
  std::shared_ptr<Journal*> journal_ = std::make_shared<Journal*>(nullptr);  // Forwarding thread; null unless running.
  RemoteJournal control_journal_{*this};
};

class TwoThreadPort : public Port, protected OnBothThreads {
 protected:
  explicit TwoThreadPort(PortServices& services) : OnBothThreads(services) {}

  [[nodiscard]] PortHost& host() const {
    assert(host_ != nullptr && loop().scheduler().may_be_used());
    return *host_;
  }
  void set_host(PortHost* host) { set_journal(host_ = host); }

 private:
  PortHost* host_ = nullptr;
};

}  // namespace canroute
