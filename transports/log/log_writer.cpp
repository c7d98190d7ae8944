#include "transports/log/log_writer.h"

#include <sys/eventfd.h>

#include "can/frame_text.h"

namespace canroute {

LogWriter::LogWriter(const LogSettings& settings, EventLoop& loop, OnWritten on_written)
    : loop_(loop),
      on_written_(std::move(on_written)),
      interface_(settings.interface),
      file_(settings.record, settings.max_size, settings.keep),
      written_signal_(eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC)),
      thread_([this] { write_batches(); }) {}

LogWriter::~LogWriter() {
  wait_until_idle();
  stage_ = Stage::kClosing;
  stage_.notify_all();
  thread_.join();
}

void LogWriter::wait_until_idle() { stage_.wait(Stage::kWriting); }

void LogWriter::start(PortHost& host) {
  host_ = &host;
  watch_.emplace(loop_, written_signal_.get(), [this] { finish_batch(); });
}

void LogWriter::stop() {
  finish_batch();
  watch_.reset();
}

void LogWriter::write() {
  if (count_ == 0) return;
  is_busy_ = true;
  stage_ = Stage::kWriting;
  stage_.notify_all();
}

void LogWriter::write_now(std::span<const Outgoing> frames) {
  wait_until_idle();
  append(frames);
}

std::size_t LogWriter::append(std::span<const Outgoing> frames) {
  const Duration offset = unix_offset();
  lines_.clear();
  for (const Outgoing& outgoing : frames) {
    lines_ += log_line(outgoing.received.time_since_epoch() + offset, interface_, outgoing.frame);
    lines_ += '\n';
  }
  return file_.append(lines_);
}

void LogWriter::write_batches() {
  for (stage_.wait(Stage::kIdle); stage_ == Stage::kWriting; stage_.wait(Stage::kIdle)) {
    written_ = append(std::span(batch_).first(count_));
    stage_ = Stage::kIdle;
    stage_.notify_all();
    eventfd_write(written_signal_.get(), 1);
  }
}

void LogWriter::finish_batch() {
  eventfd_t ignored = 0;
  eventfd_read(written_signal_.get(), &ignored);
  if (!is_busy_ || stage_ != Stage::kIdle) return;
  is_busy_ = false;
  const bool failed = written_ < count_;
  if (std::exchange(host_->condition().stalled, failed) != failed)
    host_->write(failed ? Severity::kError : Severity::kInfo, failed ? file_.problem() : "recording again");
  on_written_(written_, std::exchange(count_, 0));
}

}  // namespace canroute
