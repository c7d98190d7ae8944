#include "transports/log/log_port.h"

#include "transports/log/recorder.h"
#include "transports/services.h"

namespace canroute {
namespace {

constexpr std::size_t kPlayedPerTurn = 64;
constexpr Duration kPacerInterval = 2ms;
constexpr Duration kMaxCatchUp = 100ms;

class LogPort final : public Port, private Link {
 public:
  LogPort(const LogSettings& settings, EventLoop& loop, PlayPacer* pacer)
      : play_(settings.play),
        pacer_(pacer),
        recorder_(settings.record.empty() ? nullptr : make_recorder(settings, loop)),
        timer_(loop.scheduler(), [this] { play(); }) {}

  void start(PortHost& host) override {
    host_ = &host;
    if (recorder_) recorder_->start(host);
    if (!recorder_) backlog_ = host.open(*this);  // Open a link anyway, so that the port counts as up.
    if (!play_.recording) return;
    timer_.at(playback_.emplace(play_.recording, play_.loops, host.scheduler().now()).due());
  }

  void stop() override {
    if (recorder_) recorder_->stop();
    backlog_.reset();
    timer_.cancel();
  }

  void trigger(TriggerCause cause) override { recorder_->trigger(cause); }

 private:
  std::optional<DropReason> refusal(const Frame& /*frame*/) override { return DropReason::kReadOnly; }
  bool transmit(Backlog& /*backlog*/) override { return true; }

  void play() {
    if (!playback_) return;
    const TimePoint now = host_->scheduler().now();
    // After the pacer has paused the playback, continue from the same place. Catching up would send a burst of frames
    // that are already old.
    if (pacer_ != nullptr && playback_->due() != kNever) {
      const Duration lag = now - (playback_->due() + delay_);
      if (std::exchange(is_held_, false) || lag > kMaxCatchUp) delay_ += lag;
    }
    for (std::size_t i = 0; i < kPlayedPerTurn && playback_->due() <= now - delay_; ++i, playback_->advance()) {
      is_held_ = pacer_ != nullptr && !pacer_->may_play();
      if (is_held_) return timer_.after(kPacerInterval);
      host_->received(playback_->frame(), playback_->due() + delay_, nullptr);
    }
    if (playback_->due() != kNever)  // Set the timer in the future, so that other ports get their turn.
      return timer_.at(std::max(playback_->due() + delay_, Clock::now() + 1ns));
    if (pacer_ != nullptr && !pacer_->may_end(*host_)) return timer_.after(kPacerInterval);
    host_->info("the log has been played to its end");
  }

  PlaySettings play_;
  PlayPacer* pacer_;
  Duration delay_{};  // How long the pacer has delayed the playback in total.
  bool is_held_ = false;
  std::unique_ptr<Recorder> recorder_;
  PortHost* host_ = nullptr;
  std::unique_ptr<Backlog> backlog_;
  std::optional<Playback> playback_;
  Timer timer_;
};

Checkup examine_log(const LogSettings& settings) {
  Checkup checkup;
  if (settings.record.empty()) return checkup;
  const std::string folder = std::filesystem::absolute(settings.record).parent_path();
  const bool exists = access(settings.record.c_str(), F_OK) == 0;
  if (access(folder.c_str(), F_OK) != 0) {
    checkup.problems.push_back({"there is no folder " + folder, "install -d -o \"$USER\" '" + folder + "'"});
  } else if (const std::string needed = exists ? settings.record.string() : folder; access(needed.c_str(), W_OK) != 0) {
    checkup.problems.push_back({"this user may not write to " + needed, "chown \"$USER\" '" + needed + "'"});
  }
  return checkup;
}

}  // namespace

PortDefinition define_port(const LogSettings& settings) {
  PortDefinition port{{.leads_to = settings.record.filename(),
                       .carries_error_frames = settings.error_frames,
                       .has_trigger = settings.trigger.has_value(),
                       .ids_can_collide = false,
                       .delay_without_bus = 0ns,
                       .known_recording = settings.play.recording},
                      [settings](PortServices& services) {
                        return std::make_unique<LogPort>(settings, services.forwarding, services.play_pacer);
                      },
                      [settings] { return examine_log(settings); }};
  if (!settings.record.empty()) port.traits.claims = {{"file", settings.record, true, "records to this file already"}};
  return port;
}

}  // namespace canroute
