#include "cli/daemon.h"

#include <fmt/core.h>
#include <malloc.h>
#include <sys/prctl.h>

#include <csignal>
#include <thread>

#include "cli/control_commands.h"
#include "cli/loading.h"
#include "cli/realtime.h"
#include "cli/reloader.h"
#include "cli/service_log.h"
#include "cli/systemd.h"
#include "gateway/changeover.h"
#include "monitor/monitor.h"
#include "text/text.h"
#include "transports/services.h"

namespace canroute {
namespace {

constexpr Duration kDrainTime = 500ms;
constexpr std::size_t kMaxReloadClients = 64;

// Call this before any thread starts, so that every thread inherits the signal mask. The control thread unblocks the
// signals when it is ready for them.
void block_signals() {
  sigset_t signals;
  sigemptyset(&signals);
  for (const int number : {SIGHUP, SIGINT, SIGTERM}) sigaddset(&signals, number);
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  for (const int number : {SIGPIPE, SIGXFSZ}) static_cast<void>(std::signal(number, SIG_IGN));
}

// The thread that creates the Daemon and calls run() is the control thread.
class Daemon {
 public:
  Daemon(const ConfigurationSource& source, const std::string& log_format, std::filesystem::path control_socket)
      : log_(control_, log_format), reloader_(control_, source), fixed_control_socket_(std::move(control_socket)) {
    gateway_.set_hooks({.run_in_background =
                            [this](const std::function<void()>& work, const std::function<void()>& done) {
                              control_.post([this, work, done] {
                                work();
                                forwarding_.post(done);
                              });
                            },
                        .on_offload_change =
                            [this] {
                              control_.post([this] {
                                if (offloader_) offloader_->refresh();
                              });
                            }});
  }

  ~Daemon() {
    stopping_ = true;
    control_sockets_.clear();
    monitor_.reset();
    offloader_.reset();
    forwarding_.post([this] {
      gateway_.install({});
      watchdog_timer_.cancel();
      drain_timer_.cancel();
      forwarding_.stop();
    });
    if (thread_.joinable()) thread_.join();
    forwarding_.run_posted();
    control_.run_posted();  // The closed ports' last tasks, and the last log lines.
    forwarding_.run_posted();
  }

  // Returns when the gateway has been told to stop. Throws std::exception if it cannot start.
  void run(std::unique_ptr<ConfigurationFile> file, Configuration configuration) {
    auto loaded = std::make_shared<LoadedConfiguration>(LoadedConfiguration{std::move(file), std::move(configuration)});
    reloader_.look_up_names(loaded, [this](LoadedConfiguration& ready) { start(ready); });
    control_.run();
  }

  void run_start_hook(const DaemonHook& hook) { hook(gateway_, services_); }
  [[nodiscard]] bool is_reading_files() const { return reloader_.is_reading(); }

 private:
  using ControlSockets = std::map<std::filesystem::path, std::shared_ptr<ControlSocket>>;

  void start(LoadedConfiguration& loaded) {
    if (!loaded.configuration) throw std::runtime_error(loaded.failure);
    realtime_ = loaded.configuration->realtime;
    thread_ = std::thread([this] {
      prctl(PR_SET_NAME, "canroute-fwd");
      prctl(PR_SET_TIMERSLACK, 1);
      forwarding_.run(realtime_.busy_poll);
    });
    apply_realtime(realtime_, thread_.native_handle());
    const std::string summary = apply(loaded);
    log_.info(fmt::format("canroute {} is running with {}", history_.version, summary));
    notify_systemd("READY=1\nSTATUS=Running with " + summary);
    forwarding_.post([this] { feed_watchdog(); });
    control_.catch_signals({SIGHUP, SIGINT, SIGTERM},
                           [this](int number) { number == SIGHUP ? request_reload() : shut_down(); });
  }

  // Installs a configuration and returns its summary. Every step that can fail comes before the swap and changes
  // nothing that is running, so a failed reload leaves the old configuration intact.
  std::string apply(LoadedConfiguration& loaded) {
    Configuration& configuration = loaded.configuration.value();
    for (const std::string& warning : loaded.file->diagnostics().lines(false, true)) log_.warn(warning);
    services_.sockets.names = std::move(loaded.listen_names);
    std::string summary = join(configuration.plan.counts(), " and ");
    std::map<std::string, std::shared_ptr<const Database>> databases;
    for (const PortPlan& port : configuration.plan.ports) databases[port.name] = port.database;
    const bool monitor_changes =
        configuration.monitor != (monitor_ ? std::optional(monitor_->settings()) : std::nullopt);
    auto monitor_socket = monitor_changes && configuration.monitor ? bind_monitor(*configuration.monitor) : nullptr;
    ControlSockets control_sockets = open_control_sockets(configuration.control_socket);
    Setup next = gateway_.prepare(std::move(configuration.plan), setup_,
                                  [this](const PortPlan& port) { return port.definition.open(services_); });

    auto changeover = std::make_shared<Changeover>(gateway_, setup_, next);
    offloader_->prepare_for(next);
    forwarding_.run_and_wait([&] {
      gateway_.set_lists_traffic(configuration.monitor && configuration.monitor->frames);
      changeover->swap();
    });
    setup_ = std::move(next);
    offloader_->follow(setup_);
    // Posted, so that the old ports are destroyed after the tasks that they have queued for this thread.
    control_.post([retired = std::move(changeover)]() mutable {
      retired.reset();
      malloc_trim(0);  // A parsed configuration takes far more memory than a running one.
    });
    databases_ = std::move(databases);
    control_sockets_ = std::move(control_sockets);
    if (monitor_changes) monitor_.reset();
    if (monitor_socket && configuration.monitor) {
      monitor_ = std::make_unique<Monitor>(
          *configuration.monitor, std::move(monitor_socket),
          Monitored{control_, forwarding_, gateway_, history_, setup_, *offloader_, databases_, log_});
    }
    return summary;
  }

  std::unique_ptr<TcpAcceptor> bind_monitor(const MonitorSettings& settings) {
    try {
      return std::make_unique<TcpAcceptor>(control_, services_.sockets, settings.listen);
    } catch (const std::runtime_error& error) {
      if (settings.address_given) throw std::runtime_error(std::string("monitor: ") + error.what());
      log_.warn(std::string("running without a monitor: ") + error.what());
      return nullptr;
    }
  }

  // Returns the sockets that the new configuration needs. A socket that is already open is reused.
  ControlSockets open_control_sockets(const std::filesystem::path& of_file) {
    const auto on_command = [this](const std::string& line, const ControlReply& reply) {
      if (stopping_) return reply({kExitFailure, {"the gateway is stopping"}});
      const auto reload = [this](const ControlReply& when_done) {
        if (next_reload_replies_.size() == kMaxReloadClients)
          return when_done({kExitFailure, {"too many clients are waiting for a reload; try again later"}});
        next_reload_replies_.push_back(when_done);
        request_reload();
      };
      run_control_command({forwarding_, gateway_, setup_, *offloader_, reload}, line, reply);
    };
    ControlSockets sockets;
    for (const std::filesystem::path& given : {fixed_control_socket_, of_file}) {
      if (given.empty()) continue;
      std::error_code unknown;
      const std::filesystem::path path = std::filesystem::weakly_canonical(std::filesystem::absolute(given), unknown);
      if (sockets.contains(path)) continue;
      sockets[path] = control_sockets_.contains(path) ? control_sockets_[path]
                                                      : std::make_shared<ControlSocket>(control_, given, on_command);
    }
    return sockets;
  }

  // A request that arrives during a reload starts another reload afterwards, because the files may have changed again.
  void request_reload() {
    reload_wanted_ = true;
    if (stopping_ || std::exchange(reloading_, true)) return;
    reload_wanted_ = false;
    reloader_.load([this, replies = std::exchange(next_reload_replies_, {})](LoadedConfiguration& loaded) {
      const ControlAnswer answer =
          stopping_ ? ControlAnswer{kExitFailure, {"the gateway is stopping"}} : finish_reload(loaded);
      // Posted, so that the clients get their answer after this reload's old ports have been closed.
      control_.post([this, replies, answer] {
        for (const ControlReply& reply : replies) reply(answer);
        reloading_ = false;
        if (reload_wanted_) request_reload();
      });
    });
  }

  ControlAnswer finish_reload(LoadedConfiguration& loaded) {
    services_.reloading = true;
    ControlAnswer answer;
    const auto errors = loaded.file ? loaded.file->diagnostics().lines(true, false) : std::vector<std::string>();
    for (const std::string& line : errors) log_.error(line);
    if (loaded.file) answer.lines = loaded.file->diagnostics().lines(true, true);
    std::string status;
    try {
      if (!loaded.configuration) throw BadInput(loaded.failure);
      if (loaded.configuration->realtime != realtime_)
        log_.warn(answer.lines.emplace_back(
            "the change to 'realtime' is not applied by a reload; restart the gateway to apply it"));
      status = "reloaded with " + apply(loaded);
      history_.last_reload_failure.clear();
    } catch (const std::exception& error) {
      status = fmt::format("reload failed, so the old configuration stays: {}", error.what());
      history_.last_reload_failure = errors.empty() ? error.what() : errors.front();
      if (errors.size() > 1) history_.last_reload_failure += fmt::format(" (and {} more)", errors.size() - 1);
      answer.status = loaded.configuration ? kExitFailure : kExitBadInput;
    }
    history_.last_reload_failed = answer.status != 0;
    ++(history_.last_reload_failed ? history_.reloads_failed : history_.reloads_succeeded);
    log_.write(history_.last_reload_failed ? Severity::kError : Severity::kInfo, status);
    notify_systemd("STATUS=" + printable(status));
    answer.lines.push_back(status);
    return answer;
  }

  // The first signal lets the transmit queues drain for up to kDrainTime. A second signal stops at once.
  void shut_down() {
    if (std::exchange(stopping_, true)) return control_.stop();
    notify_systemd("STOPPING=1");
    offloader_->prepare_for({});
    forwarding_.post([this] {
      gateway_.stop_routing();
      drain_until_ = forwarding_.scheduler().now() + kDrainTime;
      drain();
    });
  }

  // drain() and feed_watchdog() run on the forwarding thread.
  void drain() {
    const std::uint64_t waiting = gateway_.waiting();
    if (waiting > 0 && forwarding_.scheduler().now() < drain_until_) return drain_timer_.after(2ms);
    log_.info(waiting == 0 ? "stopped" : fmt::format("stopped with {} unsent", counted(waiting, "frame")));
    control_.post([this] { control_.stop(); });
  }

  // The keep-alive starts on the forwarding thread and is sent by the control thread, so systemd restarts us if either
  // hangs.
  void feed_watchdog() {
    if (!watchdog_period_) return;
    control_.post([] { notify_systemd("WATCHDOG=1"); });
    watchdog_timer_.after(*watchdog_period_);
  }

  ControlLoop control_;
  EventLoop forwarding_;
  ServiceLog log_;
  Reloader reloader_;
  std::filesystem::path fixed_control_socket_;  // From the command line.
  PortServices services_{forwarding_, control_};
  Gateway gateway_{forwarding_.scheduler(), log_};
  Setup setup_;
  std::unique_ptr<Offloader> offloader_ = std::make_unique<Offloader>(control_, forwarding_, log_);
  std::map<std::string, std::shared_ptr<const Database>> databases_;
  ProcessHistory history_{CANROUTE_VERSION, Clock::now()};
  RealtimeSettings realtime_;
  std::unique_ptr<Monitor> monitor_;
  ControlSockets control_sockets_;
  std::vector<ControlReply> next_reload_replies_;
  bool reloading_ = false;
  bool reload_wanted_ = false;
  bool stopping_ = false;
  std::optional<Duration> watchdog_period_ = watchdog_period();
  Timer watchdog_timer_{forwarding_.scheduler(), [this] { feed_watchdog(); }};
  TimePoint drain_until_;
  Timer drain_timer_{forwarding_.scheduler(), [this] { drain(); }};
  std::thread thread_;
};

}  // namespace

int run_daemon(const ConfigurationSource& source, const std::string& log_format, const DaemonHook& before_start,
               const std::filesystem::path& control_socket) {
  block_signals();
  auto file = source();
  auto configuration = read_or_report(*file);
  if (!configuration) return kExitBadInput;
  bool is_reading_files = false;
  {
    Daemon daemon(source, log_format, control_socket);
    if (before_start) daemon.run_start_hook(before_start);
    daemon.run(std::move(file), std::move(*configuration));
    is_reading_files = daemon.is_reading_files();
  }
  // A reload may still be blocked reading a file. Exit at once, so that its thread neither delays the exit nor runs on
  // while static objects are destroyed.
  if (is_reading_files) std::_Exit(0);
  return 0;
}

}  // namespace canroute
