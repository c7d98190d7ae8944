#include "transports/simulated/simulated_bus.h"

#include <linux/can/error.h>

#include "time/backoff.h"
#include "transports/links/pacer.h"

namespace canroute {
namespace {

using FaultKind = SimulatedSettings::Fault::Kind;

constexpr WireBits kErrorFrameBits{17};      // Error flag and delimiter, in place of the end of frame.
constexpr WireBits kRecoveryBits{128 * 11};  // The recessive bits that a controller must see to leave bus-off.
constexpr Duration kLongestLag = 1s;

class SimulatedBus final : public Port, private Link {
 public:
  SimulatedBus(SimulatedSettings settings, WireTap tap) : settings_(std::move(settings)), tap_(std::move(tap)) {
    fifo_.reserve(kMaxInFlight);
  }

  void start(PortHost& host) override {
    host_ = &host;
    started_ = free_at_ = host.scheduler().now();
    for (const auto& node : settings_.nodes) node_ready_.push_back(started_ + node.delay);
    if (settings_.play.recording) playback_.emplace(settings_.play.recording, settings_.play.loops, started_);
    timer_ = std::make_unique<Timer>(host.scheduler(), [this] { step(); });
    restart_timer_ = std::make_unique<Timer>(host.scheduler(), [this] {
      host_->condition().count(ResetCause::kBusOff);
      go_on_bus();
    });
    host.condition().has_controller = host.condition().knows_bus_state = true;
    host.condition().rates = settings_.bus.rates;
    go_on_bus();
    timer_->at(started_);
  }

  void stop() override {
    go_off_bus(BusState::kStopped);
    timer_.reset();
    restart_timer_.reset();
  }

 private:
  enum class Sender : std::uint8_t { kGateway, kNode, kPlayback };
  struct Contender {
    Sender sender;
    std::size_t node;
    TimePoint ready;
    Frame frame;
  };
  struct Queued {
    Outgoing* outgoing;
    TimePoint ready;
  };

  std::optional<DropReason> refusal(const Frame& /*frame*/) override { return std::nullopt; }

  bool transmit(Backlog& /*backlog*/) override {
    refill(host_->scheduler().now());
    if (!on_wire_) timer_->no_later_than(host_->scheduler().now());
    return false;
  }

  // `slot_free` is when the controller got room for a frame. In real time, that can be slightly in the past.
  void refill(TimePoint slot_free) {
    while (backlog_ && fifo_.size() < settings_.bus.in_flight) {
      Outgoing* outgoing = backlog_->take();
      if (outgoing == nullptr) return;
      fifo_.push_back({outgoing, std::max(slot_free, outgoing->received)});
    }
  }

  void step() {
    if (on_wire_) {
      const Contender finished = *on_wire_;
      on_wire_.reset();
      finish(finished);
    }
    // If the process was suspended, simulate at most kLongestLag of the missed time.
    free_at_ = std::max(free_at_, host_->scheduler().now() - kLongestLag);
    TimePoint start = kNever;
    for_each_contender([&](Sender, std::size_t, TimePoint ready, const Frame&) { start = std::min(start, ready); });
    if (start == kNever) return;
    start = std::max(start, free_at_);
    if (start > host_->scheduler().now()) return timer_->at(start);
    for_each_contender([&](Sender sender, std::size_t node, TimePoint ready, const Frame& frame) {
      if (ready <= start && (!on_wire_ || arbitration_key(frame) < arbitration_key(on_wire_->frame))) {
        on_wire_ = Contender{sender, node, ready, frame};
      }
    });
    if (!on_wire_) return;
    fault_ = fault_at(start, on_wire_->sender == Sender::kGateway);
    free_at_ = start + wire_time(on_wire_->frame, settings_.bus.rates) +
               (fault_ ? wire_time(kErrorFrameBits, settings_.bus.rates) : 0ns);
    timer_->at(free_at_);
  }

  template <typename Visit>
  void for_each_contender(Visit visit) const {
    if (!fifo_.empty())
      visit(Sender::kGateway, 0, std::max(fifo_.front().ready, reloaded_at_), fifo_.front().outgoing->frame);
    for (std::size_t i = 0; i < node_ready_.size(); ++i)
      visit(Sender::kNode, i, node_ready_[i], settings_.nodes[i].frame);
    if (playback_) visit(Sender::kPlayback, 0, playback_->due(), playback_->frame());
  }

  [[nodiscard]] std::optional<FaultKind> fault_at(TimePoint time, bool gateway_sends) const {
    for (const auto& fault : settings_.faults) {
      const bool active = time >= started_ + fault.at && time < started_ + fault.at + fault.lasts;
      if (active && backlog_ && gateway_sends != (fault.kind == FaultKind::kReceiveErrors)) return fault.kind;
    }
    return std::nullopt;
  }

  void finish(const Contender& done) {
    const TimePoint ready = done.sender == Sender::kGateway ? fifo_.front().outgoing->received : done.ready;
    if (done.sender == Sender::kGateway) {
      if (fault_) return count_error(*fault_);  // The controller tries again.
      set_counters(std::max(counters_.transmit - 1, 0), counters_.receive);
      backlog_->sent(*fifo_.front().outgoing, free_at_);
      fifo_.erase(fifo_.begin());
      if (settings_.bus.pauses_after_each_frame()) reloaded_at_ = free_at_ + BusSettings::kSimulatedReloadTime;
      refill(free_at_);
    } else {
      advance(done);
      if (fault_) count_error(*fault_);
      if (!fault_ && backlog_) {
        set_counters(counters_.transmit, std::clamp(counters_.receive - 1, 0, 127));
        host_->received(done.frame, free_at_, nullptr);
      } else {
        host_->lost(DropReason::kMalformed, 1);
      }
    }
    if (tap_) tap_(done.frame, ready, free_at_, done.sender == Sender::kGateway);
  }

  void advance(const Contender& done) {
    if (done.sender == Sender::kPlayback && playback_) return playback_->advance();
    SimulatedSettings::Node& node = settings_.nodes[done.node];
    if (node.counter_byte) ++node.frame.data[*node.counter_byte];
    // A node that keeps losing arbitration queues its frames, but only those of the last kLongestLag.
    node_ready_[done.node] = std::max(done.ready + node.period, free_at_ - kLongestLag);
  }

  // Updates the error counters by the rules of ISO 11898-1. Under those rules, missing acknowledgements lead to
  // error-passive but never to bus-off.
  void count_error(FaultKind kind) {
    Frame report{.id = CAN_ERR_PROT | CAN_ERR_BUSERROR, .len = CAN_ERR_DLC, .error = true};
    if (kind == FaultKind::kNoAck) report.id |= CAN_ERR_ACK;
    if (kind == FaultKind::kTransmitErrors) report.data[2] = CAN_ERR_PROT_BIT | CAN_ERR_PROT_TX;
    if (kind == FaultKind::kReceiveErrors) report.data[3] = CAN_ERR_PROT_LOC_CRC_SEQ;
    host_->condition().health.apply(report);
    host_->received(report, free_at_, nullptr);
    if (kind == FaultKind::kReceiveErrors) {
      set_counters(counters_.transmit, std::min(counters_.receive + 1, 255));
    } else if (kind == FaultKind::kTransmitErrors || counters_.state() != BusState::kErrorPassive) {
      set_counters(counters_.transmit + 8, counters_.receive);
    }
    if (counters_.state() != BusState::kBusOff) return;
    go_off_bus(BusState::kBusOff);
    if (!settings_.restart) return;
    restart_timer_->at(restart_.after_fault(free_at_) + wire_time(kRecoveryBits, settings_.bus.rates));
  }

  void set_counters(int transmit, int receive) {
    counters_ = {static_cast<std::uint16_t>(transmit), static_cast<std::uint16_t>(receive)};
    BusHealth& health = host_->condition().health;
    if (!settings_.faults.empty()) health.counters = counters_;
    if (health.state == counters_.state()) return;
    const bool starting = health.state == BusState::kStopped;
    health.set_state(counters_.state());
    if (!starting) report_bus_state(*host_);
  }

  void go_on_bus() {
    set_counters(0, 0);
    backlog_ = host_->open(*this);
  }

  void go_off_bus(BusState state) {
    for (const Queued& queued : fifo_) backlog_->dropped(*queued.outgoing, DropReason::kPortDown);
    fifo_.clear();
    backlog_.reset();
    host_->condition().health.set_state(state);
  }

  SimulatedSettings settings_;
  WireTap tap_;
  PortHost* host_ = nullptr;
  std::unique_ptr<Backlog> backlog_;
  std::unique_ptr<Timer> timer_;
  std::unique_ptr<Timer> restart_timer_;
  RestartBackoff restart_{settings_.restart.value_or(0ns)};
  std::vector<Queued> fifo_;
  std::vector<TimePoint> node_ready_;
  std::optional<Playback> playback_;
  std::optional<Contender> on_wire_;
  std::optional<FaultKind> fault_;
  ErrorCounters counters_;
  TimePoint started_;
  TimePoint free_at_;
  TimePoint reloaded_at_ = TimePoint::min();  // Until then, a single transmit buffer takes no part in arbitration.
};

}  // namespace

PortDefinition define_port(const SimulatedSettings& settings) {
  PortDefinition port{{.bus = settings.bus, .refills_at_once = true, .known_recording = settings.play.recording}};
  for (const auto& node : settings.nodes) port.traits.known_frames.push_back({node.frame, node.period});
  port.simulate = [settings](WireTap tap) { return std::make_unique<SimulatedBus>(settings, std::move(tap)); };
  port.open = [simulate = port.simulate](PortServices& /*services*/) { return simulate({}); };
  return port;
}

}  // namespace canroute
