#include "cli/daemon.h"

#include <fmt/core.h>
#include <malloc.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>

#include <csignal>
#include <future>
#include <thread>

#include "can/text.h"
#include "cli/loading.h"
#include "cli/realtime.h"
#include "cli/service_log.h"
#include "cli/systemd.h"
#include "monitor/monitor.h"
#include "transports/open_port.h"

namespace canroute {
namespace {

constexpr Duration kDrainTime = 500ms;

// Before any thread starts, so that all inherit the mask.
Descriptor catch_signals() {
  sigset_t signals;
  sigemptyset(&signals);
  for (const int number : {SIGHUP, SIGINT, SIGTERM}) sigaddset(&signals, number);
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  for (const int number : {SIGPIPE, SIGXFSZ}) static_cast<void>(std::signal(number, SIG_IGN));
  return Descriptor(signalfd(-1, &signals, SFD_NONBLOCK | SFD_CLOEXEC));
}

// Its own thread is the control thread.
class Daemon {
 public:
  Daemon(const ConfigurationSource& source, Descriptor signals, const std::string& log_format)
      : source_(source), signals_(std::move(signals)), log_(control_, log_format) {}

  ~Daemon() {
    monitor_.reset();
    forwarding_.post([this] {
      gateway_.install({});
      watchdog_timer_.cancel();
      drain_timer_.cancel();
      forwarding_.stop();
    });
    if (thread_.joinable()) thread_.join();
    forwarding_.run_posted();
    control_.run_posted();  // What the ports have left for this thread, and the last lines of the log.
    forwarding_.run_posted();
  }

  void start(ConfigurationFile& file, Configuration configuration) {
    realtime_ = configuration.realtime;
    thread_ = std::thread([this] {
      prctl(PR_SET_NAME, "canroute-fwd");
      prctl(PR_SET_TIMERSLACK, 1);
      forwarding_.run(realtime_.busy_poll);
    });
    apply_realtime(realtime_, thread_.native_handle());
    const std::string summary = apply(file, std::move(configuration));
    log_.info(fmt::format("canroute {} is running with {}", history_.version, summary));
    notify_systemd("READY=1\nSTATUS=Running with " + summary);
    forwarding_.post([this] { feed_watchdog(); });
  }

  void run() {
    const Watch watch(control_, signals_.get(), [this] { take_signal(); });
    control_.run_with_http();
  }

 private:
  // Everything that can fail comes before the swap.
  std::string apply(ConfigurationFile& file, Configuration configuration) {
    for (const std::string& warning : file.diagnostics().lines(false, true)) log_.warn(warning);
    std::string summary =
        counted(configuration.plan.ports.size(), "port") + " and " + counted(configuration.plan.routes.size(), "route");
    std::map<std::string, std::shared_ptr<const Database>> databases;
    for (const PortPlan& port : configuration.plan.ports) databases[port.name] = port.database;
    const bool monitor_changes =
        configuration.monitor != (monitor_ ? std::optional(monitor_->settings()) : std::nullopt);
    auto monitor_socket =
        monitor_changes && configuration.monitor ? bind_monitor(*configuration.monitor) : std::nullopt;
    Setup next = gateway_.prepare(std::move(configuration.plan), setup_,
                                  [this](const PortPlan& port) { return open_port(port.transport, services_); });

    const auto installed = std::make_shared<std::promise<void>>();
    Setup old;
    forwarding_.post([&, installed] {
      gateway_.set_lists_traffic(configuration.monitor && configuration.monitor->frames);
      old = gateway_.install(next);
      installed->set_value();
    });
    installed->get_future().wait();
    setup_ = std::move(next);
    // After the tasks that the old ports have left for this thread.
    control_.post([retired = std::move(old)]() mutable {
      retired = {};
      malloc_trim(0);  // A parsed configuration takes far more memory than a running one.
    });
    databases_ = std::move(databases);
    if (monitor_changes) monitor_.reset();
    if (monitor_socket && configuration.monitor) {
      monitor_ = std::make_unique<Monitor>(*configuration.monitor, std::move(*monitor_socket),
                                           Monitored{control_, forwarding_, gateway_, history_, databases_});
      log_.info(fmt::format("the monitor is at http://{}/", configuration.monitor->listen.text()));
    }
    return summary;
  }

  std::optional<BoundSocket> bind_monitor(const MonitorSettings& settings) {
    try {
      return services_.sockets.bind(settings.listen, SOCK_STREAM);
    } catch (const std::runtime_error& error) {
      if (settings.address_given) throw std::runtime_error(std::string("monitor: ") + error.what());
      log_.warn(std::string("running without a monitor: ") + error.what());
      return std::nullopt;
    }
  }

  void take_signal() {
    signalfd_siginfo signal{};
    if (read(signals_.get(), &signal, sizeof signal) != sizeof signal) return;
    if (signal.ssi_signo != SIGHUP) return shut_down();
    if (!stopping_) control_.post([this] { reload(); });  // Behind the retirement of the last reload's ports.
  }

  void reload() {
    if (stopping_) return;
    services_.reloading = true;
    std::string status;
    try {
      const auto file = source_();
      auto configuration = file->read();
      for (const std::string& line : file->diagnostics().lines(true, false)) log_.error(line);
      if (!configuration) throw BadInput("the file has errors");
      if (configuration->realtime != realtime_) log_.warn("a change of 'realtime' takes effect at the next start");
      status = "reloaded with " + apply(*file, std::move(*configuration));
      history_.last_reload_failed = false;
    } catch (const std::runtime_error& error) {
      status = fmt::format("reload failed, so the old configuration stays: {}", error.what());
      history_.last_reload_failed = true;
    }
    ++(history_.last_reload_failed ? history_.reloads_failed : history_.reloads_succeeded);
    log_.write(history_.last_reload_failed ? Severity::kError : Severity::kInfo, status);
    notify_systemd("STATUS=" + printable(status));
  }

  // A second signal does not wait for the queues.
  void shut_down() {
    if (std::exchange(stopping_, true)) return control_.stop();
    notify_systemd("STOPPING=1");
    forwarding_.post([this] {
      gateway_.stop_routing();
      drain_until_ = forwarding_.scheduler().now() + kDrainTime;
      drain();
    });
  }

  // Forwarding thread, as is the next.
  void drain() {
    const std::uint64_t waiting = gateway_.waiting();
    if (waiting > 0 && forwarding_.scheduler().now() < drain_until_) return drain_timer_.after(2ms);
    log_.info(waiting == 0 ? "stopped" : fmt::format("stopped with {} unsent", counted(waiting, "frame")));
    control_.post([this] { control_.stop(); });
  }

  // The word passes through both threads, so the watchdog bites if either hangs.
  void feed_watchdog() {
    if (!watchdog_period_) return;
    control_.post([] { notify_systemd("WATCHDOG=1"); });
    watchdog_timer_.after(*watchdog_period_);
  }

  const ConfigurationSource& source_;
  Descriptor signals_;
  ControlLoop control_;
  EventLoop forwarding_;
  ServiceLog log_;
  PortServices services_{forwarding_, control_};
  Gateway gateway_{forwarding_.scheduler(), log_};
  Setup setup_;
  std::map<std::string, std::shared_ptr<const Database>> databases_;
  ProcessHistory history_{CANROUTE_VERSION, Clock::now()};
  RealtimeSettings realtime_;
  std::unique_ptr<Monitor> monitor_;
  bool stopping_ = false;
  std::optional<Duration> watchdog_period_ = watchdog_period();
  Timer watchdog_timer_{forwarding_.scheduler(), [this] { feed_watchdog(); }};
  TimePoint drain_until_;
  Timer drain_timer_{forwarding_.scheduler(), [this] { drain(); }};
  std::thread thread_;
};

}  // namespace

int run_daemon(const ConfigurationSource& source, const std::string& log_format) {
  Descriptor signals = catch_signals();
  auto file = source();
  auto configuration = read_or_report(*file);
  if (!configuration) return kExitBadInput;
  Daemon daemon(source, std::move(signals), log_format);
  daemon.start(*file, std::move(*configuration));
  file.reset();
  daemon.run();
  return 0;
}

}  // namespace canroute
