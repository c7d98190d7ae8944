// The interface for log messages. The running gateway's journal passes them to another thread, so a call never blocks.
#pragma once

#include <cstdint>
#include <string>

namespace canroute {

enum class Severity : std::uint8_t { kInfo, kWarning, kError };

class Journal {
 public:
  virtual ~Journal() = default;
  // For changes of state, never for each frame: building the text allocates.
  virtual void write(Severity severity, std::string text) = 0;

  void info(std::string text) { write(Severity::kInfo, std::move(text)); }
  void warn(std::string text) { write(Severity::kWarning, std::move(text)); }
  void error(std::string text) { write(Severity::kError, std::move(text)); }
};

// Logs a condition once when it begins or changes, not each time it is seen.
class StateLog {
 public:
  void report(Journal& journal, Severity severity, std::string text) {
    if (text == last_) return;
    last_ = std::move(text);
    journal.write(severity, last_);
  }
  void clear() { last_.clear(); }

 private:
  std::string last_;
};

}  // namespace canroute
