#include "config/signals/expression.h"

#include <fmt/core.h>

#include "config/signals/values.h"
#include "signals/markers.h"

namespace canroute {
namespace {

constexpr std::size_t kLongestExpression = 8192;

bool is_identifier_letter(char letter) {
  return std::isalnum(static_cast<unsigned char>(letter)) != 0 || letter == '_';
}

struct Token {
  enum class Kind : std::uint8_t { kSignal, kString, kOther };
  Kind kind;
  std::string code;
  std::size_t offset;
  std::size_t input = 0;
};

class ExpressionReader {
 public:
  ExpressionReader(const Value& value, const Plan& plan, const Signal& target)
      : value_(value), text_(value.text()), plan_(plan), target_(target) {}

  Expression read() {
    if (text_.size() > kLongestExpression)
      value_.fail(fmt::format("an expression has at most {} characters", kLongestExpression));
    while (at_ < text_.size()) read_token();
    if (tokens_.empty()) value_.fail("write a number, a value's name, or an expression such as left.Flow.Voltage / 2");
    if (!open_.empty()) fail(open_.back(), "this bracket is never closed");
    for (std::size_t index = 0; index < tokens_.size(); ++index) {
      if (tokens_[index].kind == Token::Kind::kString) check_value_name(index);
      result_.code += tokens_[index].code + " ";
    }
    result_.is_one_signal = tokens_.size() == 1 && tokens_.front().kind == Token::Kind::kSignal;
    return std::move(result_);
  }

 private:
  // Offsets in a value of several lines do not map to columns, so an error there points at the start of the value.
  [[nodiscard]] Mark mark_at(std::size_t offset) const {
    Mark mark = value_.node().mark;
    if (text_.find('\n') == std::string_view::npos)
      mark.column += static_cast<int>(offset) + (value_.node().quoted ? 1 : 0);
    return mark;
  }
  [[noreturn]] void fail(std::size_t offset, const std::string& message) const {
    throw ConfigError(mark_at(offset), message);
  }

  // Returns the end of the word at `start`. A word has letters, digits, underscores, dots and the @ of a source
  // address.
  [[nodiscard]] std::size_t end_of_word(std::size_t start) const {
    while (start < text_.size() && (is_identifier_letter(text_[start]) || text_[start] == '.' || text_[start] == '@'))
      ++start;
    return start;
  }

  void read_token() {
    const std::string_view rest = text_.substr(at_);
    const char first = rest.front();
    if (std::isspace(static_cast<unsigned char>(first)) != 0) {
      ++at_;
    } else if (rest.starts_with("--")) {
      fail(at_, "in Lua '--' starts a comment; write '- -' to subtract a negative number, and '#' for a comment");
    } else if (first == '"' || first == '\'') {
      const std::size_t end = text_.find(first, at_ + 1);
      if (end == std::string_view::npos) fail(at_, "this quote is never closed");
      take(Token::Kind::kString, end + 1);
    } else if (const PortPlan* port = port_at_start(rest, plan_); port != nullptr && port->database) {
      read_signal(end_of_word(at_ + port->name.size()));
    } else if (std::isdigit(static_cast<unsigned char>(first)) != 0 || first == '.') {
      std::size_t end = end_of_word(at_);
      const bool has_signed_exponent = equals_ignoring_case(text_.substr(end - 1, 1), "e") &&
                                       !equals_ignoring_case(rest.substr(0, 2), "0x") &&
                                       (text_.substr(end).starts_with('-') || text_.substr(end).starts_with('+'));
      if (has_signed_exponent) end = end_of_word(end + 1);
      take(Token::Kind::kOther, end);
    } else if (is_identifier_letter(first)) {
      read_name(end_of_word(at_));
    } else {
      read_operator(rest);
    }
  }

  void read_operator(std::string_view rest) {
    constexpr std::array<std::string_view, 7> kPairs = {"==", "~=", "<=", ">=", "//", "<<", ">>"};
    if (rest.starts_with("!=")) fail(at_, "Lua writes 'not equal' as '~='");
    if (rest.starts_with("&&") || rest.starts_with("||")) fail(at_, "Lua writes these as 'and' and 'or'");
    if (std::ranges::count(kPairs, rest.substr(0, 2)) > 0) return take(Token::Kind::kOther, at_ + 2);
    if (std::string_view("+-*/%^&|~<>(),").find(rest.front()) == std::string_view::npos)
      fail(at_, in_quotes(rest.substr(0, 1)) + " is not allowed in an expression");
    if (rest.front() == '(') open_.push_back(at_);
    if (rest.front() == ')' && open_.empty()) fail(at_, "this closing bracket was never opened");
    if (rest.front() == ')') open_.pop_back();
    take(Token::Kind::kOther, at_ + 1);
  }

  void take(Token::Kind kind, std::size_t end) {
    tokens_.push_back({kind, std::string(text_.substr(at_, end - at_)), at_});
    at_ = end;
  }

  void read_name(std::size_t end) {
    const std::string_view name = text_.substr(at_, end - at_);
    const std::vector<std::string>& known = LuaExpressions::known_names();
    if (std::ranges::count(known, name) > 0) return take(Token::Kind::kOther, end);
    if (name.find('.') != std::string_view::npos && !name.starts_with("math.")) return read_signal(end);
    if (text_.substr(end).starts_with('-') && split(text_.substr(end, end_of_word(end + 1) - end), '.').size() == 3)
      return read_signal(end_of_word(end + 1));  // Probably a misspelt port name with a hyphen.
    if (trim(text_) == name) fail_for_unknown_value(mark_at(at_), name, target_);
    const std::string advice = suggestion(name, known);
    fail(at_, fmt::format(
                  "unknown name {}{}", in_quotes(name),
                  advice.empty() ? "; write a signal as port.Message.Signal, and a value's name in quotes" : advice));
  }

  void read_signal(std::size_t end) {
    SignalSource source;
    try {
      source = find_signal_source(plan_, text_.substr(at_, end - at_));
    } catch (const BadName& bad) {
      fail(at_ + bad.offset, bad.what());
    }
    auto& inputs = result_.inputs;
    const auto input =
        static_cast<std::size_t>(std::ranges::find(inputs, source.text(), &SignalSource::text) - inputs.begin());
    if (input == LuaExpressions::kMaxInputs) fail(at_, fmt::format("an expression has at most {} signals", input));
    if (input == inputs.size()) inputs.push_back(std::move(source));
    tokens_.push_back({Token::Kind::kSignal, LuaExpressions::input_name(input), at_, input});
    at_ = end;
  }

  // In Lua a signal is a number, and never equals a string. So a value name that is compared with a signal is replaced
  // with its number. Any other string can only be the result, so it must be a value name of the target signal.
  void check_value_name(std::size_t index) {
    Token& token = tokens_[index];
    const std::string name = token.code.substr(1, token.code.size() - 2);
    for (const std::size_t other : {index - 2, index + 2}) {
      if (other >= tokens_.size() || tokens_[other].kind != Token::Kind::kSignal) continue;
      const std::string& between = tokens_[(index + other) / 2].code;
      if (between != "==" && between != "~=") continue;
      const Signal& signal = result_.inputs[tokens_[other].input].signal;
      const auto bits = bits_of_name(signal, name);
      if (!bits) fail_for_unknown_value(mark_at(token.offset), name, signal);
      if (signal.marker_of(*bits) != Marker::kNone)
        fail(token.offset, "an expression is not evaluated while a source carries a marker; use 'fallback'");
      token.code = "(" + signal.value(*bits).text() + ")";
      return;
    }
    if (!bits_of_name(target_, name)) fail_for_unknown_value(mark_at(token.offset), name, target_);
  }

  const Value& value_;
  std::string_view text_;
  const Plan& plan_;
  const Signal& target_;
  std::size_t at_ = 0;
  std::vector<Token> tokens_;
  std::vector<std::size_t> open_;  // The offsets of the brackets that are still open.
  Expression result_;
};

}  // namespace

Expression read_expression(const Value& value, const Plan& plan, const Signal& target) {
  return ExpressionReader(value, plan, target).read();
}

std::string with_signal_names(std::string message, const Expression& expression) {
  for (std::size_t input = 0; input < expression.inputs.size(); ++input) {
    const std::string name = "'" + LuaExpressions::input_name(input) + "'";
    if (const std::size_t at = message.find(name); at != std::string::npos)
      message.replace(at, name.size(), in_quotes(expression.inputs[input].text()));
  }
  return message;
}

}  // namespace canroute
