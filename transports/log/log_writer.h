// Appends frames to a candump log, one batch at a time. The writing has its own thread, so a slow or full disk loses
// frames of the recording but delays nothing else. The object is constructed and destroyed on the control thread, and
// used on the forwarding thread.
#pragma once

#include <atomic>
#include <thread>

#include "transports/io/event_loop.h"
#include "transports/log/log_port.h"
#include "transports/log/rotating_file.h"

namespace canroute {

class LogWriter {
 public:
  static constexpr std::size_t kBatch = Backlog::kMaxTaken;
  // Called after each batch: the first `written` of its `of` frames are in the file.
  using OnWritten = std::function<void(std::size_t written, std::size_t of)>;

  // Throws std::runtime_error if the file cannot be opened.
  LogWriter(const LogSettings& settings, EventLoop& loop, OnWritten on_written);
  ~LogWriter();

  void start(PortHost& host);
  void stop();

  [[nodiscard]] bool is_busy() const { return is_busy_; }
  // add() and write() may be called only while is_busy() is false.
  void add(const Outgoing& outgoing) { batch_[count_++] = outgoing; }
  void write();
  // Writes on the calling thread, and blocks. Call it only after stop().
  void write_now(std::span<const Outgoing> frames);

 private:
  enum class Stage : int { kIdle, kWriting, kClosing };

  void wait_until_idle();
  std::size_t append(std::span<const Outgoing> frames);
  void write_batches();
  void finish_batch();

  EventLoop& loop_;
  OnWritten on_written_;
  std::string interface_;
  PortHost* host_ = nullptr;
  bool is_busy_ = false;
  // While the stage is kWriting, only the writer thread may use the members from here to `lines_`.
  RotatingFile file_;
  std::array<Outgoing, kBatch> batch_{};
  std::size_t count_ = 0;
  std::size_t written_ = 0;
  std::string lines_;

  std::atomic<Stage> stage_{Stage::kIdle};
  Descriptor written_signal_;
  std::optional<Watch> watch_;
  std::thread thread_;
};

}  // namespace canroute
