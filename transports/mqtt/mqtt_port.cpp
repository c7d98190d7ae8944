// The forwarding thread's half of an MQTT port; mqtt_worker.h describes the other half. At most `in_flight` frames are
// with the worker at a time, each in a numbered slot. The other frames wait in the port's transmit queue, where they
// are sorted and can expire.
#include "transports/mqtt/mqtt_port.h"

#include <fmt/core.h>
#include <sys/eventfd.h>
#include <sys/prctl.h>

#include <csignal>
#include <future>
#include <thread>

#include "text/text.h"
#include "transports/links/batcher.h"
#include "transports/mqtt/broker_connection.h"
#include "transports/mqtt/mqtt_worker.h"
#include "transports/services.h"

namespace canroute {
namespace {

constexpr Duration kWorkerStopTimeout = 500ms;
// A backlog that empties within this time is only a burst, so it keeps its order instead of being sorted.
constexpr Duration kBriefWait = 50ms;

class MqttPort final : public TwoThreadPort, private Link {
 public:
  MqttPort(const MqttSettings& settings, PortServices& services)
      : TwoThreadPort(services),
        worker_(std::make_shared<MqttWorker>(settings)),
        taken_(settings.in_flight),
        batcher_(loop().scheduler(), settings.batch, settings.in_flight / 2) {
    free_slots_.reserve(taken_.size());
  }

  ~MqttPort() override { wait_for_worker(); }

  void set_input_wanted(bool is_wanted) override {
    if (worker_->is_input_wanted.exchange(is_wanted) != is_wanted) worker_->wake();
  }

  // The port connects here and not in its constructor, because a reload can still fail after the constructor has run.
  void start(PortHost& host) override {
    set_host(&host);
    watch_.emplace(loop(), worker_->events_signal.get(), [this] { take_events(); });
    on_control([this] { start_worker(); });
  }

  void stop() override {
    take_events();
    close_link();
    watch_.reset();
    worker_->is_stopping = true;
    worker_->wake();
    // A port that replaces this one starts its worker after this task, so its "online" follows our "offline".
    on_control([this] { wait_for_worker(); });
    set_host(nullptr);
  }

 private:
  [[nodiscard]] TimePoint now() const { return loop().scheduler().now(); }

  void wait_for_worker() {
    if (worker_ended_.valid()) std::exchange(worker_ended_, {}).wait_for(kWorkerStopTimeout);
  }

  void start_worker() {
    std::packaged_task<void()> task([worker = worker_] {
      sigset_t signals;
      sigfillset(&signals);
      pthread_sigmask(SIG_BLOCK, &signals, nullptr);
      prctl(PR_SET_NAME, "canroute-mqtt");
      worker->run();
    });
    worker_ended_ = task.get_future();
    try {
      std::thread(std::move(task)).detach();
    } catch (const std::system_error& error) {
      control_journal().error(fmt::format("cannot start the MQTT thread, so the port stays down: {}", error.what()));
    }
  }

  std::optional<DropReason> refusal(const Frame& /*frame*/) override { return std::nullopt; }

  bool transmit(Backlog& backlog) override {
    if (!free_slots_.empty() && batcher_.should_wait(backlog)) return true;
    const std::size_t free_before = free_slots_.size();
    for (Outgoing* outgoing = nullptr; !free_slots_.empty() && (outgoing = backlog.take()) != nullptr;) {
      taken_[free_slots_.back()] = outgoing;
      worker_->jobs.push({*outgoing, free_slots_.back(), connection_});
      free_slots_.pop_back();
    }
    if (free_slots_.size() != free_before) worker_->wake();
    waiting_since_ = backlog.size() == 0 ? kNever : std::min(waiting_since_, now());
    if (waiting_since_ <= now() - kBriefWait) return false;
    if (waiting_since_ != kNever) brief_wait_timer_.no_later_than(waiting_since_ + kBriefWait);
    return true;
  }

  void take_events() {
    eventfd_t ignored = 0;
    eventfd_read(worker_->events_signal.get(), &ignored);
    const auto handle = [this](const MqttEvent& event) { take_event(event); };
    // Handle only the events that are queued now. The worker may keep adding more, and other ports need their turn.
    for (std::size_t left = worker_->events.read_available(); left > 0; --left) {
      worker_->events.consume_one(handle);
      if (left % 64 == 0) host().flush();
    }
    host().lost(DropReason::kMalformed, worker_->malformed.exchange(0));
    host().lost(DropReason::kRxOverflow, worker_->overflowed.exchange(0));
    host().condition().count(TunnelEvent::kRetained, worker_->retained.exchange(0));
  }

  void take_event(const MqttEvent& event) {
    switch (event.kind) {
      case MqttEvent::Kind::kUp: return open_link(event.job.connection);
      case MqttEvent::Kind::kDown: close_link(); return states_.report(host(), Severity::kWarning, event.text);
      case MqttEvent::Kind::kCompleted: return complete_frame(event.job, event.loss);
      case MqttEvent::Kind::kFrame:
        return host().received(event.job.outgoing.frame, std::min(event.job.outgoing.received, now()), backlog_.get());
      case MqttEvent::Kind::kWarning: return host().warn(event.text);
    }
  }

  void open_link(std::uint32_t connection) {
    close_link();
    connection_ = connection;
    for (std::uint32_t slot = 0; slot < taken_.size(); ++slot) free_slots_.push_back(slot);
    backlog_ = host().open(*this);
    host().condition().count(TunnelEvent::kConnected);
    states_.report(host(), Severity::kInfo, "connected to the broker " + worker_->settings.broker.text());
  }

  void close_link() {
    for (Outgoing*& outgoing : taken_) {
      if (outgoing != nullptr) backlog_->dropped(*std::exchange(outgoing, nullptr), DropReason::kUnconfirmed);
    }
    free_slots_.clear();
    waiting_since_ = kNever;
    batcher_.cancel();
    brief_wait_timer_.cancel();
    backlog_.reset();
  }

  void complete_frame(const MqttJob& job, std::optional<DropReason> loss) {
    if (!backlog_ || job.connection != connection_) return;
    Outgoing& outgoing = *std::exchange(taken_[job.slot], nullptr);
    loss ? backlog_->dropped(outgoing, *loss) : backlog_->sent(outgoing, now());
    free_slots_.push_back(job.slot);
    backlog_->wake();
  }

  std::shared_ptr<MqttWorker> worker_;
  std::future<void> worker_ended_;  // Control thread.
  std::optional<Watch> watch_;
  std::unique_ptr<Backlog> backlog_;
  std::uint32_t connection_ = 0;
  std::vector<Outgoing*> taken_;  // The frames in flight, indexed by slot.
  std::vector<std::uint32_t> free_slots_;
  TimePoint waiting_since_ = kNever;
  Batcher batcher_;
  Timer brief_wait_timer_{loop().scheduler(), [this] { backlog_->wake(); }};
  StateLog states_;
};

}  // namespace

PortDefinition define_port(const MqttSettings& settings) {
  if (!BrokerConnection::is_supported())
    throw BadInput("this canroute was built without MQTT; build it with -DCANROUTE_MQTT=ON");
  const std::string broker = settings.broker.text();
  PortTraits traits{
      .leads_to = broker + "/" + settings.topic,
      .has_peers = true,
      .protocol = "mqtt",
      .claims = {{"client", broker + " " + settings.client_id, true,
                  "has this broker and client id already; give each port its own 'topic' or 'client_id'"}},
      .ids_can_collide = false,
      .delay_without_bus = settings.batch};
  if (!settings.password && (!settings.tls || settings.tls->certificate.empty())) {
    traits.open_input = fmt::format(
        "the connection has no authentication, so anyone who reaches {} can probably send frames through {}/send; have "
        "the broker ask for a password or a certificate, and give the port 'user' and 'password_file', or 'tls'",
        broker, settings.topic);
  }
  return {std::move(traits),
          [settings](PortServices& services) { return std::make_unique<MqttPort>(settings, services); }};
}

}  // namespace canroute
