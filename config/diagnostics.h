// The errors and warnings of one configuration, each with its place.
#pragma once

#include <stdexcept>
#include <string>
#include <vector>

namespace canroute {

struct Mark {
  int line = 1;
  int column = 1;
  auto operator<=>(const Mark&) const = default;
};

// With an empty message, the cause has been reported already.
class ConfigError : public std::runtime_error {
 public:
  ConfigError(Mark where, const std::string& message) : std::runtime_error(message), mark(where) {}
  Mark mark;
};

class Diagnostics {
 public:
  explicit Diagnostics(std::string file) : file_(std::move(file)) {}

  void error(Mark mark, std::string message) { add({mark, false, std::move(message)}); }
  void warn(Mark mark, std::string message) { add({mark, true, std::move(message)}); }

  // Runs one part of the reading, so that its error does not hide those of the next part. True if it found none.
  template <typename Function>
  bool attempt(Function function) {
    const std::size_t before = errors_;
    try {
      function();
    } catch (const ConfigError& problem) {
      error(problem.mark, problem.what());
    }
    return errors_ == before;
  }

  [[nodiscard]] const std::string& file() const { return file_; }
  [[nodiscard]] std::size_t errors() const { return errors_; }
  // In the order of the file: "FILE:LINE:COLUMN: message", with "warning: " in front of a warning's message.
  [[nodiscard]] std::vector<std::string> lines(bool errors, bool warnings) const;

 private:
  struct Entry {
    Mark mark;
    bool is_warning;
    std::string message;
    auto operator<=>(const Entry&) const = default;
  };
  void add(Entry entry);

  std::string file_;
  std::vector<Entry> entries_;
  std::size_t errors_ = 0;
  std::size_t warnings_ = 0;
};

}  // namespace canroute
