// The event loops, sockets and carriers that all running ports share, and the base classes for a port or carrier that
// works on both the forwarding thread and the control thread.
#pragma once

#include <cassert>
#include <map>

#include "transports/io/event_loop.h"
#include "transports/io/listen_sockets.h"
#include "transports/port.h"

namespace canroute {

// Slows down a port that plays a log, so that the destination ports can keep up. Forwarding thread.
class PlayPacer {
 public:
  virtual ~PlayPacer() = default;
  // Called before each frame is played, and again at intervals until it returns true.
  virtual bool may_play() = 0;
  // Like may_play(), but called after the last frame. `host` identifies the port that plays.
  virtual bool may_end(const PortHost& host) = 0;
};

struct PortServices {
  EventLoop& forwarding;
  ControlLoop& control;
  // The next three members are for the control thread only.
  bool reloading = false;
  ListenSockets sockets;
  std::map<std::string, std::weak_ptr<void>> carriers;
  // For each interface, the frames that were still in flight when a reload replaced its port. The new port uses them to
  // recognise their echoes. Forwarding thread.
  std::map<std::string, std::vector<Frame>> left_in_flight;
  // If null, a log is played with its recorded timing, even if its frames are dropped.
  PlayPacer* play_pacer = nullptr;

  // Returns the carrier for `key`, and creates it if no port holds it yet. The key must contain the carrier's type and
  // every setting on which ports have to agree in order to share it.
  template <typename Carrier, typename Settings>
  std::shared_ptr<Carrier> shared_carrier(const std::string& key, const Settings& settings) {
    assert(control.is_own_thread());
    std::erase_if(carriers, [](const auto& entry) { return entry.second.expired(); });
    auto carrier = std::static_pointer_cast<Carrier>(carriers[key].lock());
    if (!carrier) carriers[key] = carrier = std::make_shared<Carrier>(settings, *this);
    return carrier;
  }
};

// The base of an object that runs on the forwarding thread and posts blocking work to the control thread. The object is
// constructed and destroyed on the control thread.
class OnBothThreads {
 public:
  OnBothThreads(const OnBothThreads&) = delete;
  OnBothThreads& operator=(const OnBothThreads&) = delete;

 protected:
  explicit OnBothThreads(PortServices& services) : services_(services) { assert(services.control.is_own_thread()); }
  ~OnBothThreads() { assert(services_.control.is_own_thread() && *journal_ == nullptr); }

  [[nodiscard]] PortServices& services() const { return services_; }
  [[nodiscard]] EventLoop& loop() const { return services_.forwarding; }
  // Marks the object as running, and sets the journal that it logs to. Null marks it as stopped.
  void set_journal(Journal* journal) {
    assert(loop().scheduler().may_be_used());
    *journal_ = journal;
  }

  // Runs a task on the control thread. The task may use `this`: the request to destroy the object comes later through
  // the same mailbox.
  void on_control(std::function<void()> task) const {
    assert(loop().scheduler().may_be_used());
    services_.control.post(std::move(task));
  }
  // Runs a task on the forwarding thread, unless the object has stopped by then.
  void on_forwarding(std::function<void()> task) const {
    assert(services_.control.is_own_thread());
    services_.forwarding.post([journal = journal_, task = std::move(task)] {
      if (*journal != nullptr) task();
    });
  }
  // Keeps trying to bind an address that could not be bound at once. Calls `on_bound` on the forwarding thread.
  void await_socket(ListenAddress& address, std::function<void(BoundSocket)> on_bound) {
    on_control([this, &address, on_bound = std::move(on_bound)] {
      address.keep_trying(control_journal(), [this, on_bound](BoundSocket socket) {
        on_forwarding(
            [on_bound, socket = std::make_shared<BoundSocket>(std::move(socket))] { on_bound(std::move(*socket)); });
      });
    });
  }
  // A journal for use on the control thread. It passes each line on to the journal given to set_journal().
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
