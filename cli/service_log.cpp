#include "cli/service_log.h"

#include <spdlog/async_logger.h>
#include <spdlog/details/thread_pool.h>
#include <spdlog/sinks/stdout_sinks.h>
#include <sys/stat.h>
#include <unistd.h>

#include <nlohmann/json.hpp>

#include "text/text.h"

namespace canroute {
namespace {

constexpr std::size_t kMaxQueuedLogLines = 1024;

// A shell can inherit JOURNAL_STREAM, so check that the device and inode in it are those of standard error.
bool writes_to_journal() {
  const char* stream = std::getenv("JOURNAL_STREAM");  // NOLINT(concurrency-mt-unsafe): nothing sets the environment.
  struct stat status {};
  return stream != nullptr && fstat(STDERR_FILENO, &status) == 0 &&
         stream == std::to_string(status.st_dev) + ":" + std::to_string(status.st_ino);
}

}  // namespace

ServiceLog::ServiceLog(ControlLoop& control, std::string format)
    : control_(control),
      format_(format != "auto" ? std::move(format) : (writes_to_journal() ? "journal" : "text")),
      writer_(std::make_shared<spdlog::details::thread_pool>(kMaxQueuedLogLines, 1)) {
  logger_ = std::make_shared<spdlog::async_logger>("canroute", std::make_shared<spdlog::sinks::stderr_sink_mt>(),
                                                   writer_, spdlog::async_overflow_policy::overrun_oldest);
  if (format_ == "text") logger_->set_pattern("%Y-%m-%d %H:%M:%S.%e %-7l %v");
  if (format_ == "journal") logger_->set_pattern("%v");
  if (format_ == "json")
    logger_->set_pattern(R"({"time": "%Y-%m-%dT%H:%M:%S.%eZ", "level": "%l", "message": %v})",
                         spdlog::pattern_time_type::utc);
}

void ServiceLog::write(Severity severity, std::string text) {
  if (queued_lines_ >= kMaxQueuedLogLines) {
    ++left_out_;
    return;
  }
  ++queued_lines_;
  control_.post([this, severity, text = std::move(text)] {
    --queued_lines_;
    emit(severity, text);
    if (const std::size_t count = left_out_.exchange(0); count > 0)
      emit(Severity::kWarning,
           counted(count, "line") + " left out of the log, because lines came faster than they could be written");
  });
}

void ServiceLog::emit(Severity severity, const std::string& text) {
  constexpr std::array<spdlog::level::level_enum, 3> kLevels = {spdlog::level::info, spdlog::level::warn,
                                                                spdlog::level::err};
  constexpr std::array<std::string_view, 3> kJournalPrefixes = {"<6>", "<4>", "<3>"};
  const auto level = static_cast<std::size_t>(severity);
  std::string line = printable(text);
  if (format_ == "journal") line.insert(0, kJournalPrefixes[level]);
  if (format_ == "json") line = nlohmann::json(line).dump();
  logger_->log(kLevels[level], spdlog::string_view_t(line));
}

}  // namespace canroute
