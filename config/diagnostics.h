// The errors and warnings of one configuration, each with its place.
#pragma once

#include <stdexcept>
#include <string>
#include <tuple>
#include <vector>

namespace canroute {

struct Mark {
  int line = 1;
  int column = 1;
  std::size_t file = 0;  // As Diagnostics numbers them.
  auto operator<=>(const Mark& other) const {
    return std::tie(file, line, column) <=> std::tie(other.file, other.line, other.column);
  }
  bool operator==(const Mark&) const = default;
};

// With an empty message, the cause has been reported already.
class ConfigError : public std::runtime_error {
 public:
  ConfigError(Mark where, const std::string& message) : std::runtime_error(message), mark(where) {}
  Mark mark;
};

class Diagnostics {
 public:
  explicit Diagnostics(std::string file) : files_{std::move(file)} {}

  // Returns the number for the marks of an included file.
  std::size_t add_file(std::string name) {
    files_.push_back(std::move(name));
    return files_.size() - 1;
  }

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

  [[nodiscard]] const std::string& file(Mark mark = {}) const { return files_[mark.file]; }
  // "line 7", for a message at `from`, and with the file's name if that is another.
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
