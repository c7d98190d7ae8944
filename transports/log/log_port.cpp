// A thread of its own does the writing, one batch at a time, so a slow or full disk costs frames of the recording and
// nothing else.
#include "transports/log/log_port.h"

#include <sys/eventfd.h>

#include <atomic>
#include <thread>

#include "can/frame_text.h"
#include "transports/links/batcher.h"
#include "transports/log/rotating_file.h"
#include "transports/services.h"

namespace canroute {
namespace {

constexpr Duration kWriteDelay = 20ms;
constexpr std::size_t kPlayedPerTurn = 64;
constexpr Duration kPacerInterval = 2ms;
constexpr Duration kMostCaughtUp = 100ms;

class Recorder final : private Link {
 public:
  Recorder(const LogSettings& settings, EventLoop& loop)
      : loop_(loop),
        interface_(settings.interface),
        file_(settings.record, settings.max_size, settings.keep),
        batcher_(loop.scheduler(), kWriteDelay, Backlog::kMostTaken / 2),
        writer_([this] { write_batches(); }) {}

  ~Recorder() override {
    for (Stage idle = Stage::kIdle; !stage_.compare_exchange_strong(idle, Stage::kClosing); idle = Stage::kIdle)
      stage_.wait(idle);
    stage_.notify_all();
    writer_.join();
  }

  void start(PortHost& host) {
    host_ = &host;
    watch_.emplace(loop_, written_signal_.get(), [this] { settle(); });
    backlog_ = host.open(*this);
  }

  void stop() {
    settle();
    for (Outgoing* outgoing : std::span(taken_).first(count_)) backlog_->dropped(*outgoing, DropReason::kUnconfirmed);
    batcher_.cancel();
    watch_.reset();
    backlog_.reset();
  }

 private:
  enum class Stage : int { kIdle, kWriting, kClosing };

  std::optional<DropReason> refusal(const Frame& frame) override {
    return frame.error ? std::optional(DropReason::kUnwanted) : std::nullopt;
  }

  // A recording keeps its order, so a wait for the disk is not reported as congestion.
  bool transmit(Backlog& backlog) override {
    if (count_ > 0 || batcher_.should_wait(backlog)) return true;
    for (; count_ < taken_.size() && (taken_[count_] = backlog.take()) != nullptr; ++count_)
      batch_[count_] = *taken_[count_];
    if (count_ == 0) return true;
    stage_ = Stage::kWriting;
    stage_.notify_all();
    return true;
  }

  void write_batches() {
    std::string lines;
    for (stage_.wait(Stage::kIdle); stage_ == Stage::kWriting; stage_.wait(Stage::kIdle)) {
      const Duration offset = unix_offset();
      lines.clear();
      for (const Outgoing& outgoing : std::span(batch_).first(count_)) {
        lines += log_line(outgoing.received.time_since_epoch() + offset, interface_, outgoing.frame);
        lines += '\n';
      }
      written_ = file_.append(lines);
      stage_ = Stage::kIdle;
      stage_.notify_all();
      eventfd_write(written_signal_.get(), 1);
    }
  }

  void settle() {
    eventfd_t ignored = 0;
    eventfd_read(written_signal_.get(), &ignored);
    if (count_ == 0 || stage_ != Stage::kIdle) return;
    for (std::size_t i = 0; i < count_; ++i) {
      i < written_ ? backlog_->sent(*taken_[i], loop_.scheduler().now())
                   : backlog_->dropped(*taken_[i], DropReason::kSendFailed);
    }
    const bool failed = written_ < std::exchange(count_, 0);
    if (std::exchange(host_->condition().stalled, failed) != failed) {
      host_->write(failed ? Severity::kError : Severity::kInfo, failed ? file_.problem() : "recording again");
    }
    backlog_->wake();
  }

  EventLoop& loop_;
  std::string interface_;
  PortHost* host_ = nullptr;
  std::unique_ptr<Backlog> backlog_;
  std::array<Outgoing*, Backlog::kMostTaken> taken_{};
  // The writer's while the stage is kWriting.
  RotatingFile file_;
  std::array<Outgoing, Backlog::kMostTaken> batch_{};
  std::size_t count_ = 0;
  std::size_t written_ = 0;

  std::atomic<Stage> stage_{Stage::kIdle};
  Descriptor written_signal_{eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC)};
  std::optional<Watch> watch_;
  Batcher batcher_;
  std::thread writer_;
};

class LogPort final : public Port, private Link {
 public:
  LogPort(const LogSettings& settings, EventLoop& loop, PlayPacer* pacer)
      : play_(settings.play),
        pacer_(pacer),
        recorder_(settings.record.empty() ? nullptr : std::make_unique<Recorder>(settings, loop)),
        timer_(loop.scheduler(), [this] { play(); }) {}

  void start(PortHost& host) override {
    host_ = &host;
    if (recorder_) recorder_->start(host);
    if (!recorder_) backlog_ = host.open(*this);  // So that the port counts as up.
    if (!play_.recording) return;
    timer_.at(playback_.emplace(play_.recording, play_.loops, host.scheduler().now()).due());
  }

  void stop() override {
    if (recorder_) recorder_->stop();
    backlog_.reset();
    timer_.cancel();
  }

 private:
  std::optional<DropReason> refusal(const Frame& /*frame*/) override { return DropReason::kReadOnly; }
  bool transmit(Backlog& /*backlog*/) override { return true; }

  void play() {
    if (!playback_) return;
    const TimePoint now = host_->scheduler().now();
    // A paced log goes on from where it was held. Catching up would bring a burst of frames that are already old.
    if (pacer_ != nullptr && playback_->due() != kNever) {
      const Duration lag = now - (playback_->due() + delay_);
      if (std::exchange(is_held_, false) || lag > kMostCaughtUp) delay_ += lag;
    }
    for (std::size_t i = 0; i < kPlayedPerTurn && playback_->due() <= now - delay_; ++i, playback_->advance()) {
      is_held_ = pacer_ != nullptr && !pacer_->may_play();
      if (is_held_) return timer_.after(kPacerInterval);
      host_->received(playback_->frame(), playback_->due() + delay_, nullptr);
    }
    if (playback_->due() != kNever)  // In the future, so that other ports get their turn.
      return timer_.at(std::max(playback_->due() + delay_, Clock::now() + 1ns));
    if (pacer_ != nullptr && !pacer_->may_end(*host_)) return timer_.after(kPacerInterval);
    host_->info("the log has been played to its end");
  }

  PlaySettings play_;
  PlayPacer* pacer_;
  Duration delay_{};  // By which the pacer has held up the log so far.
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
