// Collects the errors and warnings of one configuration, each with its file, line and column.
#pragma once

#include <stdexcept>
#include <string>
#include <tuple>
#include <vector>

namespace canroute {

// A position in a configuration file.
struct Mark {
  int line = 1;
  int column = 1;
  std::size_t file = 0;  // 0 for the main file, or the number from Diagnostics::add_file().
  auto operator<=>(const Mark& other) const {
    return std::tie(file, line, column) <=> std::tie(other.file, other.line, other.column);
  }
  bool operator==(const Mark&) const = default;
};

// An error at a position in the configuration. An empty message means that the cause has already been reported.
class ConfigError : public std::runtime_error {
 public:
  ConfigError(Mark where, const std::string& message) : std::runtime_error(message), mark(where) {}
  Mark mark;
};

class Diagnostics {
 public:
  explicit Diagnostics(std::string file) : files_{std::move(file)} {}

  // Registers an included file, and returns its number for Mark::file.
  std::size_t add_file(std::string name) {
    files_.push_back(std::move(name));
    return files_.size() - 1;
  }

  void error(Mark mark, std::string message) { add({mark, false, std::move(message)}); }
  void warn(Mark mark, std::string message) { add({mark, true, std::move(message)}); }

  // Runs `function` and records a ConfigError from it, so that reading can continue and find further errors. Returns
  // true if `function` caused no error.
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

  [[nodiscard]] const std::string& file(Mark mark = {}) const { return files_[mark.file]; }
  // Names the line of `mark` in a message that is reported at `from`: "line 7", or "line 7 of FILE" if the files
  // differ.
  [[nodiscard]] std::string line_of(Mark mark, Mark from) const;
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

  std::vector<std::string> files_;
  std::vector<Entry> entries_;
  std::size_t errors_ = 0;
  std::size_t warnings_ = 0;
};

}  // namespace canroute
