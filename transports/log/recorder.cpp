#include "transports/log/recorder.h"

namespace canroute {
namespace {

// A frame counts as sent once it is in the file.
class ContinuousRecorder final : public Recorder {
 public:
  ContinuousRecorder(const LogSettings& settings, EventLoop& loop)
      : scheduler_(loop.scheduler()),
        writer_(settings, loop, [this](std::size_t written, std::size_t /*of*/) { finish_batch(written); }),
        batcher_(scheduler_, kWriteDelay, LogWriter::kBatch / 2) {}

  void start(PortHost& host) override {
    writer_.start(host);
    backlog_ = host.open(*this);
  }

  void stop() override {
    writer_.stop();
    for (Outgoing* outgoing : std::span(taken_).first(count_)) backlog_->dropped(*outgoing, DropReason::kUnconfirmed);
    batcher_.cancel();
    backlog_.reset();
  }

 private:
  // Always returns true: a recording must keep its order, so the backlog must not be sorted while it waits for the
  // disk.
  bool transmit(Backlog& backlog) override {
    if (writer_.is_busy() || batcher_.should_wait(backlog)) return true;
    for (; count_ < taken_.size() && (taken_[count_] = backlog.take()) != nullptr; ++count_)
      writer_.add(*taken_[count_]);
    writer_.write();
    return true;
  }

  void finish_batch(std::size_t written) {
    for (std::size_t i = 0; i < count_; ++i)
      i < written ? backlog_->sent(*taken_[i], scheduler_.now())
                  : backlog_->dropped(*taken_[i], DropReason::kSendFailed);
    count_ = 0;
    backlog_->wake();
  }

  Scheduler& scheduler_;
  LogWriter writer_;
  std::unique_ptr<Backlog> backlog_;
  std::array<Outgoing*, LogWriter::kBatch> taken_{};
  std::size_t count_ = 0;
  Batcher batcher_;
};

}  // namespace

std::unique_ptr<Recorder> make_recorder(const LogSettings& settings, EventLoop& loop) {
  if (settings.trigger) return make_flight_recorder(settings, *settings.trigger, loop);
  return std::make_unique<ContinuousRecorder>(settings, loop);
}

}  // namespace canroute
