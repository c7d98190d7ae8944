// Writes the running gateway's log to standard error. Any thread may call write(). The line passes through the control
// loop to spdlog's own thread, so neither a lock nor a blocked standard error can delay a frame.
#pragma once

#include <atomic>
#include <memory>

#include "text/journal.h"
#include "transports/io/control_loop.h"

namespace spdlog {
class logger;
namespace details {
class thread_pool;
}
}  // namespace spdlog

namespace canroute {

class ServiceLog final : public Journal {
 public:
  // `format` is auto, text, journal or json.
  ServiceLog(ControlLoop& control, std::string format);
  void write(Severity severity, std::string text) override;

 private:
  void emit(Severity severity, const std::string& text);

  ControlLoop& control_;
  std::string format_;
  std::shared_ptr<spdlog::logger> logger_;
  std::shared_ptr<spdlog::details::thread_pool> writer_;  // Declared last, so its thread ends before `logger_`.
  std::atomic<std::size_t> queued_lines_{0};
  std::atomic<std::size_t> left_out_{0};
};

}  // namespace canroute
