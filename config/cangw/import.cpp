#include "config/cangw/import.h"

#include <fmt/core.h>

#include <list>
#include <map>
#include <utility>

#include "config/cangw/rule.h"
#include "config/cangw/shell_flow.h"
#include "config/yaml_text.h"
#include "text/text.h"

namespace canroute {
namespace {

constexpr std::size_t kMaxCangwRules = 4096;

constexpr std::string_view kListAdvice = "run the script, and import what 'cangw -L' then prints";

// Whether the text seems to run cangw. It does if "cangw" is followed by -A, -D, -F or a variable. It also does if it
// has both -A and -s, because the program may be called by another name.
bool looks_like_cangw(std::string_view text) {
  bool has_program = false;
  bool follows_program = false;
  bool adds = false;
  bool has_source = false;
  for (std::string_view word; !(word = take_word(text)).empty();) {
    const bool is_option = word.starts_with('-') && !word.starts_with("--");
    if (has_program && is_option && word.find_first_of("ADF") != std::string_view::npos) return true;
    if (follows_program && word.starts_with('$')) return true;
    follows_program = to_lower(word).find("cangw") != std::string::npos;
    has_program = has_program || follows_program;
    adds = adds || word.starts_with("-A");
    has_source = has_source || word.starts_with("-s");
  }
  return adds && has_source;
}

// Returns why the rule cannot be imported, or an empty string.
std::string_view obstacle(const cangw::Rule& rule) {
  using cangw::Rule;
  if ((rule.filter_mask & Rule::kErrorBit) != 0)
    return "its mask has bit 0x20000000, so it takes only error frames, which are never sent to a bus";
  if ((rule.id.flip & Rule::kErrorBit) != 0) return "it turns frames into error frames, which are never sent to a bus";
  if (rule.fd && (rule.id.flip & Rule::kRemoteBit) != 0) return "it makes remote FD frames, which do not exist";
  if (rule.source == rule.destination && !rule.to_same_interface)
    return "its source and destination are the same interface, and without -i cangw sends nothing for such a rule";
  return "";
}

class Importer {
 public:
  CangwImport run(std::string_view text) {
    std::vector<cangw::ShellCommand> commands;
    try {
      commands = cangw::shell_commands(text);
    } catch (const cangw::ScriptError& error) {
      result_.errors.push_back(at(error.line, error.what()));
    }
    for (const cangw::ShellCommand& command : commands) {
      try {
        const bool is_cangw = command.words[0].kind == cangw::ShellToken::Kind::kWord && command.program() == "cangw";
        is_cangw ? take(command) : take_other(command);
      } catch (const BadInput& bad) {
        if (result_.errors.size() < 100) result_.errors.push_back(at(command.line, bad.what()));
      }
    }
    if (rules_.empty() && result_.errors.empty())
      result_.errors.push_back(at(1, "there is no cangw rule here; pipe 'cangw -L' into this command"));
    if (result_.errors.empty()) write();
    return std::move(result_);
  }

 private:
  static std::string at(std::size_t line, std::string_view message) {
    return fmt::format("(stdin):{}: {}", line, printable(message));
  }

  void ignore(const cangw::ShellCommand& command, std::string_view why) {
    result_.remarks.push_back(at(command.line, fmt::format("ignored {}: it is {}", in_quotes(command.text()), why)));
  }

  void take_other(const cangw::ShellCommand& command) {
    using Kind = cangw::ShellToken::Kind;
    const Kind kind = command.words[0].kind;
    const std::string text = command.text();
    const std::string program = command.program();
    if (kind == Kind::kComment) {
      // The # may be the prompt of a root shell, so tell the user that the line was ignored.
      if (looks_like_cangw(text)) ignore(command, "a comment");
      return;
    }
    if (command.certainty.runs == cangw::Runs::kNever) return ignore(command, command.certainty.why);
    const bool only_prints = kind == Kind::kWord && !command.is_piped &&
                             (program == "echo" || program == "printf" || program == "logger") &&
                             std::ranges::none_of(command.words, [](const cangw::ShellToken& word) {
                               return word.runs_command && looks_like_cangw(word.text);
                             });
    const bool is_other_tool = program.find("tables") != std::string::npos;  // iptables has -A and -s too.
    if (!only_prints && !is_other_tool && looks_like_cangw(text))
      throw BadInput(fmt::format("cannot tell whether {} runs cangw; {}", in_quotes(text), kListAdvice));
    if (kind != Kind::kWord) return;
    if (text.starts_with('-'))
      throw BadInput(in_quotes(text) + " starts with an option; if it continues the line above, end that line with \\");
    ignore(command, program == "source" || program == "." ? "another file, whose rules are not imported"
                                                          : "not a cangw command");
  }

  void take(const cangw::ShellCommand& command) {
    using cangw::Runs;
    const auto [runs, why] = command.certainty;
    if (runs == Runs::kNever) return ignore(command, why);
    std::vector<std::string> words;
    for (const cangw::ShellToken& word : std::span(command.words).subspan(1)) {
      if (word.expands) throw BadInput(fmt::format("this uses the shell's variables or patterns; {}", kListAdvice));
      words.push_back(word.text);
    }
    const auto [verb, rule] = cangw::parse_command(words);
    if (verb == 'L') return;
    if (runs == Runs::kAtTheEnd && verb != 'A') return ignore(command, why);
    // If there are no rules to remove yet, it does not matter whether a -D or -F command runs.
    if (runs != Runs::kCertainly && (verb == 'A' || !rules_.empty()))
      throw BadInput(fmt::format("this is {}, so it may or may not run; {}", why, kListAdvice));
    const auto same = std::ranges::find_if(rules_, [verb = verb, &rule = rule](const auto& entry) {
      return rule.uid != 0 ? entry.second.uid == rule.uid : verb == 'D' && entry.second == rule;
    });
    if (verb == 'F') rules_.clear();
    if ((verb == 'A' || verb == 'D') && same != rules_.end()) rules_.erase(same);
    if (verb == 'A' && rules_.size() == kMaxCangwRules)
      throw BadInput(fmt::format("at most {} rules can be imported", kMaxCangwRules));
    if (verb == 'A') rules_.emplace_back(command.line, rule);
  }

  std::string port_for(const std::string& interface) {
    std::string& name = ports_[interface];
    if (name.empty())
      name =
          as_port_name(interface) == interface ? interface : fmt::format("{}.{}", as_port_name(interface), ports_.size());
    return yaml_scalar(name);
  }

  std::string route_text(std::size_t line, const cangw::Rule& rule) {
    const std::string ends = fmt::format("  - from: {}\n", port_for(rule.source));
    const std::string head = ends + fmt::format("    to: {}\n    rules:\n", port_for(rule.destination));
    std::string text;
    const auto remark = [&](std::string_view message) {
      result_.remarks.push_back(at(line, message));
      text += fmt::format("  # Line {}: {}.\n", line, message);
    };
    const auto lines = obstacle(rule).empty() ? cangw::rules_of(rule) : std::vector<std::string>();
    if (lines.empty()) {
      remark(fmt::format("the rule is left out: {}",
                         obstacle(rule).empty() ? "its filter matches no frame" : obstacle(rule)));
      return text;
    }
    if (rule.keeps_timestamp) remark("-t has no equivalent: a forwarded frame gets a new time stamp");
    if (rule.limits_hops) remark("-l has no equivalent: canroute never routes its own frames again");
    text += head;
    for (const std::string& rule_line : lines) text += "      " + rule_line + "\n";
    return text;
  }

  void write() {
    std::string routes;
    for (const auto& [line, rule] : rules_) routes += route_text(line, rule);
    std::string& text = result_.configuration;
    text =
        "# Converted from cangw. Each cangw rule is its own route, because in cangw all matching rules apply.\n"
        "# Under load, urgent frames now overtake others; 'keep_order: true' on a route prevents that.\n\nports:\n";
    for (const auto& [interface, name] : ports_) {
      text += fmt::format("  {}: {{type: socketcan, interface: {}}}\n", yaml_scalar(name), yaml_scalar(interface));
    }
    text += "\nroutes:\n" + routes;
  }

  CangwImport result_;
  std::list<std::pair<std::size_t, cangw::Rule>> rules_;
  std::map<std::string, std::string> ports_;
};

}  // namespace

CangwImport import_cangw(std::string_view text) { return Importer().run(text); }

}  // namespace canroute
