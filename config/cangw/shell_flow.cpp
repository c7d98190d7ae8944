// ShellGrammar turns the tokens into flat lists of commands, one for the script and one for each function. ShellRun
// then walks the script's list, follows calls and traps, and marks the commands that `exit` or `return` can skip.
#include "config/cangw/shell_flow.h"

#include <fmt/core.h>

#include <algorithm>
#include <map>
#include <set>
#include <utility>

namespace canroute::cangw {
namespace {

using TokenKind = ShellToken::Kind;

constexpr std::size_t kMaxShellDepth = 32;
constexpr std::size_t kMaxFollowedSize = std::size_t{32} << 20U;  // Bytes of memory, with every function call expanded.
constexpr std::string_view kAfterOr = "behind '||'";

bool is_among(std::string_view word, std::initializer_list<std::string_view> words) {
  return std::ranges::find(words, word) != words.end();
}

bool is_assignment(const ShellToken& word) {
  const std::size_t end =
      word.text.find_first_not_of("ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_");
  return end != std::string::npos && end > 0 && word.text[end] == '=';
}

// Counts the words of a leading prompt, such as "$", "root@host:~#" or "[user@host ~]$". Commands that are copied from
// a terminal often include one.
std::size_t prompt_size(const std::vector<ShellToken>& words) {
  for (std::size_t i = 0; i < 2 && i + 1 < words.size(); ++i) {
    if (!words[i].is_quoted && (words[i].text.ends_with('$') || words[i].text.ends_with('#'))) return i + 1;
    if (!words[i].text.starts_with('[') || words[i].text.find('@') == std::string::npos) break;
  }
  return 0;
}

// Removes the words before the real program: a prompt, variable assignments, prefixes such as sudo, and the keys of a
// systemd unit or of /etc/network/interfaces.
void strip_command_prefixes(ShellCommand& command) {
  auto& words = command.words;
  std::size_t first = prompt_size(words);
  for (bool takes_options = false; first + 1 < words.size(); ++first) {
    std::string& word = words[first].text;
    const bool is_hook = words[first + 1].text.ends_with("cangw");  // A script may have a function named "up".
    const bool stops = word.starts_with("ExecStop") || (is_hook && is_among(word, {"down", "pre-down", "post-down"}));
    if (stops) command.certainty = command.certainty.with({Runs::kAtTheEnd, "for shutting down"});
    if (is_assignment(words[first]) && (word.starts_with("ExecStart") || stops)) {
      word.erase(0, std::min(word.find_first_not_of("-+", word.find('=') + 1), word.size()));
      break;
    }
    if (takes_options && word.starts_with('-')) {
      if (is_among(word, {"-u", "-g"}) && first + 2 < words.size()) ++first;
      continue;
    }
    const std::string_view name = split(word, '/').back();
    if (is_assignment(words[first]) && !words[first].runs_command) continue;
    takes_options = is_among(name, {"sudo", "doas", "env"});
    const bool starts = is_among(name, {"command", "time", "nice", "nohup", "$SUDO", "${SUDO}"}) ||
                        (is_hook && is_among(name, {"up", "pre-up", "post-up"}));
    if (!takes_options && !stops && (!starts || words[first + 1].text.starts_with('-'))) break;
  }
  words.erase(words.begin(), words.begin() + static_cast<std::ptrdiff_t>(first));
}

// Whether the command is expected to succeed, so that a command after `&&` is certain to run. Any other command may be
// a test.
bool is_setup_step(const ShellCommand& command) {
  const auto has = [&](std::string_view text) {
    return std::ranges::count(command.words, text, &ShellToken::text) > 0;
  };
  if (command.program() == "ip") return has("set") || has("add");
  if (command.program() == "cangw") return !has("-L") && !has("-D");
  return is_among(command.program(), {"modprobe", "insmod", "ifconfig", "sleep", "echo", "printf", "cd", "true", ":"});
}

// Whether a function call has a cangw command among its arguments, as in "retry cangw -A ...".
bool passes_on_cangw(const ShellCommand& call) {
  return std::any_of(call.words.begin() + 1, call.words.end(), [](const ShellToken& word) {
    return word.text.starts_with("-A") || to_lower(word.text).find("cangw") != std::string::npos;
  });
}

struct ShellFunction {
  std::vector<ShellCommand> body;
  Certainty certainty;  // Whether this definition is the one in force.
  std::size_t line = 0;
  bool is_called = false;
};
using ShellFunctions = std::map<std::string, ShellFunction>;

class ShellGrammar {
 public:
  ShellGrammar(std::string_view script, std::size_t first_line, ShellFunctions& functions)
      : tokens_(shell_tokens(script, first_line)), functions_(functions) {}

  std::vector<ShellCommand> run() {
    list({});
    if (peek().kind != TokenKind::kEnd) unexpected();
    commands_.insert(commands_.end(), texts_.begin(), texts_.end());
    return std::move(commands_);
  }

 private:
  const ShellToken& peek() {
    for (; tokens_[next_].kind == TokenKind::kComment || tokens_[next_].kind == TokenKind::kText; ++next_)
      texts_.push_back({tokens_[next_].line, {tokens_[next_]}});
    return tokens_[next_];
  }
  bool at(std::initializer_list<std::string_view> texts) { return !peek().is_quoted && is_among(peek().text, texts); }
  bool accept(std::initializer_list<std::string_view> texts) {
    if (!at(texts)) return false;
    ++next_;
    return true;
  }
  void skip_line_ends() {
    while (accept({"\n"})) continue;
  }
  [[noreturn]] void unexpected() {
    throw ScriptError(peek().line, "shell syntax error: unexpected " + in_quotes(peek().text));
  }
  void expect(std::string_view text, std::size_t opening_line) {
    if (accept({text})) return;
    if (peek().kind != TokenKind::kEnd) unexpected();
    throw ScriptError(opening_line, "the shell construct that begins here lacks its " + in_quotes(text));
  }
  // Skips words that are not commands, such as the list of a `for`. A word with $(...) is kept, because it runs a
  // command.
  void skip_to(std::string_view text, std::size_t opening_line) {
    for (; peek().kind != TokenKind::kEnd && !at({text}); ++next_) {
      if (!peek().runs_command) continue;
      texts_.push_back({peek().line, {peek()}});
      texts_.back().words[0].kind = TokenKind::kText;
    }
    expect(text, opening_line);
  }

  void list(Certainty certainty) {
    while (true) {
      while (accept({"\n", ";", "&"})) continue;
      if (peek().kind == TokenKind::kEnd ||
          at({"then", "elif", "else", "fi", "do", "done", "esac", "}", ")", ";;", ";&", ";;&"}))
        return;
      chain(certainty);
    }
  }

  void chain(Certainty certainty) {
    bool succeeds = pipeline(certainty);
    while (at({"&&", "||"})) {
      const bool is_or = tokens_[next_++].text == "||";
      skip_line_ends();
      const Certainty condition{is_or || !succeeds ? Runs::kMaybe : Runs::kCertainly,
                                is_or ? kAfterOr : "behind a test and '&&'"};
      const bool next_succeeds = pipeline(certainty.with(condition));
      if (!is_or) succeeds = succeeds && next_succeeds;
    }
  }

  // Returns whether the pipeline is expected to succeed. See is_setup_step().
  bool pipeline(Certainty certainty) {
    bool succeeds = !accept({"!"});
    while (true) {
      const std::size_t first = commands_.size();
      succeeds = command(certainty) && succeeds;
      if (!accept({"|", "|&"})) return succeeds;
      for (std::size_t i = first; i < commands_.size(); ++i) commands_[i].is_piped = true;
      succeeds = false;
      skip_line_ends();
    }
  }

  bool command(Certainty certainty) {
    if (++depth_ > kMaxShellDepth)
      throw ScriptError(peek().line, fmt::format("commands nest more than {} deep", kMaxShellDepth));
    const bool succeeds = !compound(certainty) && simple(certainty);
    --depth_;
    return succeeds;
  }

  bool compound(Certainty certainty) {
    const std::size_t line = peek().line;
    const Certainty in_loop = certainty.with({Runs::kMaybe, "inside a loop"});
    if (accept({"if"})) {
      branches(certainty, line);
    } else if (at({"while", "until", "for", "select"})) {
      if (accept({"while", "until"})) list(in_loop);
      skip_to("do", line);
      list(in_loop);
      expect("done", line);
    } else if (accept({"case"})) {
      cases(certainty.with({Runs::kMaybe, "inside 'case'"}), line);
    } else if (accept({"{"})) {
      list(certainty);
      expect("}", line);
    } else if (accept({"("})) {
      subshell(certainty, line);
    } else if (accept({"[["})) {
      skip_to("]]", line);
    } else {
      return definition(certainty, line);
    }
    return true;
  }

  void branches(Certainty certainty, std::size_t line) {
    const Certainty inside = certainty.with({Runs::kMaybe, "inside 'if'"});
    do {
      list(std::exchange(certainty, inside));  // Only the first condition is always run.
      expect("then", line);
      list(inside);
    } while (accept({"elif"}));
    if (accept({"else"})) list(inside);
    expect("fi", line);
  }

  void cases(Certainty inside, std::size_t line) {
    skip_to("in", line);
    for (skip_line_ends(); !at({"esac"}) && peek().kind != TokenKind::kEnd; skip_line_ends()) {
      skip_to(")", line);
      list(inside);
      if (!accept({";;", ";&", ";;&"})) break;
    }
    expect("esac", line);
  }

  // An `exit` in a subshell ends only the subshell, so the commands after it are uncertain, and not unreachable.
  void subshell(Certainty certainty, std::size_t line) {
    const std::size_t first = commands_.size();
    list(certainty);
    expect(")", line);
    for (ShellCommand& inner : std::span(commands_).subspan(first)) {
      if (is_among(inner.program(), {"exit", "exec"}))
        inner.certainty = inner.certainty.with({Runs::kMaybe, "in a subshell"});
    }
  }

  bool definition(Certainty certainty, std::size_t line) {
    const bool has_keyword = accept({"function"});
    if (peek().kind != TokenKind::kWord) {
      if (has_keyword) unexpected();
      return false;
    }
    const ShellToken& after = tokens_[next_ + 1];
    if (!has_keyword && (after.kind != TokenKind::kOperator || after.text != "(")) return false;
    const std::string name = tokens_[next_++].text;
    if (accept({"("})) expect(")", line);
    skip_line_ends();
    std::vector<ShellCommand> outer = std::exchange(commands_, {});
    command({});
    const auto [entry, is_new] = functions_.try_emplace(name, ShellFunction{.certainty = certainty, .line = line});
    if (!is_new) entry->second.certainty = {Runs::kMaybe, "in a function that is defined twice"};
    std::ranges::move(std::exchange(commands_, std::move(outer)), std::back_inserter(entry->second.body));
    return true;
  }

  bool simple(Certainty certainty) {
    ShellCommand simple{peek().line, {}, certainty};
    while (peek().kind == TokenKind::kWord) simple.words.push_back(tokens_[next_++]);
    if (at({"("})) unexpected();
    if (simple.words.empty()) return false;  // Such as a redirection alone.
    strip_command_prefixes(simple);
    return is_setup_step(commands_.emplace_back(std::move(simple)));
  }

  std::vector<ShellToken> tokens_;
  ShellFunctions& functions_;
  std::size_t next_ = 0;
  std::size_t depth_ = 0;
  std::vector<ShellCommand> commands_;
  std::vector<ShellCommand> texts_;
};

class ShellRun {
 public:
  std::vector<ShellCommand> run(std::string_view script) {
    follow(ShellGrammar(script, 1, functions_).run(), {}, 0);
    for (const auto& [name, function] : functions_) {
      if (function.is_called) continue;
      // A command that has the function's name among its arguments may call the function indirectly.
      const Certainty uncalled = is_mentioned(name) ? Certainty{Runs::kMaybe, "in a function that is called indirectly"}
                                                    : Certainty{Runs::kNever, "in a function that is never called"};
      for (const ShellCommand& command : function.body) uncalled_.emplace_back(command).certainty = uncalled;
    }
    std::ranges::move(uncalled_, std::back_inserter(commands_));
    return std::move(commands_);
  }

 private:
  [[nodiscard]] bool is_mentioned(const std::string& name) const {
    return has_variable_call_ || arguments_.contains(name);
  }

  // Takes `commands` by value, because a trap may redefine a function while its body is being followed.
  void follow(std::vector<ShellCommand> commands, Certainty outer, std::size_t depth) {
    for (ShellCommand& command : commands) {
      count(command, depth);
      if (command.words[0].kind != TokenKind::kWord) {
        commands_.push_back(std::move(command));
        continue;
      }
      command.certainty = command.certainty.with(outer);
      if (outer.runs != Runs::kAtTheEnd) command.certainty = command.certainty.with(after_exit_);
      const std::string name = command.words[0].text;
      const auto function = functions_.find(name);
      if (function != functions_.end() && (depth > 0 || command.line >= function->second.line)) {
        if (passes_on_cangw(command)) commands_.push_back(command);
        function->second.is_called = true;
        follow(function->second.body, command.certainty.with(function->second.certainty), depth + 1);
      } else if (name == "trap" && command.words.size() > 2) {
        const std::string& action = command.words[command.words[1].text == "--" ? 2 : 1].text;
        if (action != "-")
          follow(ShellGrammar(action, command.line, functions_).run(), {Runs::kAtTheEnd, "in a trap"}, depth + 1);
      } else if (name == "return") {
        outer = outer.with(after_leaving(command, "behind a 'return'"));
      } else {
        take(std::move(command));
      }
    }
  }

  void take(ShellCommand command) {
    const std::string name = command.words[0].text;
    const bool replaces_shell = name == "exec" && command.words.size() > 1;
    if (name == "exit" || replaces_shell)
      after_exit_ = after_exit_.with(after_leaving(command, replaces_shell ? "behind an 'exec'" : "behind an 'exit'"));
    if (name == "exit") return;
    if (replaces_shell) command.words.erase(command.words.begin());
    const ShellToken& program = command.words[0];
    has_variable_call_ = has_variable_call_ || (program.text.starts_with('$') && program.expands);
    if (!is_among(name, {"echo", "printf"})) {
      for (const ShellToken& word : command.words) arguments_.insert(word.text);
    }
    commands_.push_back(std::move(command));
  }

  static Certainty after_leaving(const ShellCommand& command, std::string_view why) {
    if (command.certainty.runs == Runs::kCertainly) return {Runs::kNever, why};
    const bool is_failure = command.words.size() > 1 ? command.words[0].text != "exec" && command.words[1].text != "0"
                                                     : command.certainty.why == kAfterOr;
    return command.certainty.runs == Runs::kMaybe && !is_failure ? Certainty{Runs::kMaybe, why} : Certainty{};
  }

  void count(const ShellCommand& command, std::size_t depth) {
    if (depth > kMaxShellDepth)
      throw ScriptError(command.line, fmt::format("functions call each other more than {} deep", kMaxShellDepth));
    for (const ShellToken& word : command.words) size_ += sizeof word + word.text.size();
    if (size_ > kMaxFollowedSize)
      throw ScriptError(command.line, fmt::format("with its function calls expanded, the script takes more than {} MiB",
                                                  kMaxFollowedSize >> 20U));
  }

  ShellFunctions functions_;
  std::vector<ShellCommand> commands_;
  std::vector<ShellCommand> uncalled_;
  std::set<std::string> arguments_;
  bool has_variable_call_ = false;  // As in "$@", which can name any function.
  Certainty after_exit_;
  std::size_t size_ = 0;
};

}  // namespace

std::string ShellCommand::text() const {
  std::string result;
  for (const ShellToken& word : words) result.append(result.empty() ? "" : " ").append(word.text);
  return result;
}

std::string ShellCommand::program() const {
  return is_assignment(words[0]) ? "" : to_lower(split(words[0].text, '/').back());
}

std::vector<ShellCommand> shell_commands(std::string_view script) { return ShellRun().run(script); }

}  // namespace canroute::cangw
