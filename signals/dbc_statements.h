// Splits the text of a DBC file into statements, and a statement into tokens.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace canroute {

// If the next token is not of the expected kind, the reading functions throw BadInput with `what` in the message.
class DbcStatement {
 public:
  DbcStatement(std::string_view text, std::size_t line) : rest_(text), line_(line) {}

  [[nodiscard]] std::size_t line() const { return line_; }
  // The next character that is not blank, or ';' at the end.
  char peek();
  bool accept(char mark);
  void expect(char mark);
  // Empty if punctuation comes next.
  std::string_view word();
  std::string_view name(std::string_view what);
  std::uint64_t whole(std::string_view what);
  double real(std::string_view what);
  std::string string();

 private:
  [[noreturn]] static void fail(std::string_view what, std::string_view found);
  std::string_view rest_;
  std::size_t line_;
};

class DbcStatements {
 public:
  explicit DbcStatements(std::string_view text) : rest_(text) {}
  std::optional<DbcStatement> next();

 private:
  std::string_view rest_;
  std::size_t line_ = 1;
};

}  // namespace canroute
