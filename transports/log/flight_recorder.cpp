// A recorder that keeps the last seconds of frames in memory, and writes only the frames before and after a trigger. A
// frame counts as sent once it is in memory. Separate counters (RecorderResult) say whether it was later written.
#include <fmt/core.h>

#include "transports/log/frame_memory.h"
#include "transports/log/recorder.h"

namespace canroute {
namespace {

class FlightRecorder final : public Recorder {
 public:
  FlightRecorder(const LogSettings& settings, TriggerSettings trigger, EventLoop& loop)
      : settings_(std::move(trigger)),
        scheduler_(loop.scheduler()),
        memory_(static_cast<std::size_t>(settings_.memory / sizeof(Outgoing)), settings_.before, settings_.after),
        writer_(settings, loop, [this](std::size_t written, std::size_t of) { finish_batch(written, of); }) {}

  // Writes the frames that a trigger has selected, so that a reload or a shutdown does not lose them.
  ~FlightRecorder() override {
    std::vector<Outgoing> rest;
    while (memory_.wanted() > 0) rest.push_back(memory_.take_wanted());
    writer_.write_now(rest);
  }

  void start(PortHost& host) override {
    host_ = &host;
    writer_.start(host);
    backlog_ = host.open(*this);
  }

  void stop() override {
    writer_.stop();
    transmit(*backlog_);
    memory_.forget_unwanted();
    host_->condition().count(RecorderResult::kForgotten, memory_.take_forgotten());
    host_->condition().count(RecorderResult::kWritten, memory_.wanted() + in_writer_);
    write_timer_.cancel();
    backlog_.reset();
  }

  void trigger(TriggerCause cause) override {
    const bool is_wanted = (cause != TriggerCause::kBusOff || settings_.bus_off) &&
                           (cause != TriggerCause::kDeadline || settings_.missed_deadline);
    if (is_wanted && backlog_) trigger_at(cause, scheduler_.now());
  }

 private:
  void trigger_at(TriggerCause cause, TimePoint time) {
    ++host_->condition().triggers[static_cast<std::size_t>(cause)];
    if (memory_.trigger(time)) {
      host_->info(fmt::format("recording on the trigger '{}'", kTriggerCauseNames[static_cast<std::size_t>(cause)]));
    }
    host_->condition().count(RecorderResult::kForgotten, memory_.take_forgotten());
    write_timer_.no_later_than(scheduler_.now());
  }

  // Always returns true: a recording must keep its order, so the backlog must not be sorted while it waits for the
  // disk.
  bool transmit(Backlog& backlog) override {
    for (Outgoing* outgoing = nullptr; memory_.has_room() && (outgoing = backlog.take()) != nullptr;) {
      memory_.add(*outgoing);
      if (settings_.frame && !outgoing->frame.error && settings_.frame(outgoing->frame))
        trigger_at(TriggerCause::kFrame, outgoing->received);
      backlog.sent(*outgoing, scheduler_.now());
    }
    host_->condition().count(RecorderResult::kForgotten, memory_.take_forgotten());
    if (memory_.wanted() > 0) write_timer_.no_later_than(scheduler_.now() + kWriteDelay);
    return true;
  }

  void write() {
    if (writer_.is_busy()) return;
    for (; in_writer_ < LogWriter::kBatch && memory_.wanted() > 0; ++in_writer_) writer_.add(memory_.take_wanted());
    writer_.write();
    backlog_->wake();
  }

  void finish_batch(std::size_t written, std::size_t of) {
    in_writer_ = 0;
    host_->condition().count(RecorderResult::kWritten, written);
    host_->condition().count(RecorderResult::kWriteFailed, of - written);
    if (memory_.wanted() > 0)
      write_timer_.no_later_than(scheduler_.now() + (memory_.wanted() < LogWriter::kBatch ? kWriteDelay : 0ms));
  }

  TriggerSettings settings_;
  Scheduler& scheduler_;
  PortHost* host_ = nullptr;
  std::unique_ptr<Backlog> backlog_;
  FrameMemory memory_;
  LogWriter writer_;
  std::size_t in_writer_ = 0;
  Timer write_timer_{scheduler_, [this] { write(); }};
};

}  // namespace

std::unique_ptr<Recorder> make_flight_recorder(const LogSettings& settings, const TriggerSettings& trigger,
                                               EventLoop& loop) {
  return std::make_unique<FlightRecorder>(settings, trigger, loop);
}

}  // namespace canroute
