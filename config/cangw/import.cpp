#include "config/cangw/import.h"

#include <fmt/core.h>

#include <list>
#include <map>
#include <utility>

#include "config/cangw/rule.h"
#include "config/yaml_text.h"
#include "text/text.h"

namespace canroute {
namespace {

constexpr std::size_t kMaxCangwRules = 4096;

struct ShellCommand {
  std::size_t line = 1;
  std::vector<std::string> words;
};

// As much of the shell as such scripts use: comments, quotes, continued lines, and several commands on a line.
std::vector<ShellCommand> split_commands(std::string_view text) {
  std::vector<ShellCommand> commands(1);
  std::size_t line = 1;
  bool in_word = false;
  for (std::size_t i = 0; i < text.size(); ++i) {
    const char letter = text[i];
    if (letter == '#' && !in_word) {
      i = std::min(text.find('\n', i), text.size()) - 1;
    } else if (text.substr(i).starts_with("\\\n")) {
      ++i;
      ++line;
    } else if (letter == '\n' || letter == ';' || letter == '&' || letter == '|') {
      line += letter == '\n' ? 1 : 0;
      if (!commands.back().words.empty()) commands.emplace_back();
      commands.back().line = line;
      in_word = false;
    } else if (letter == ' ' || letter == '\t') {
      in_word = false;
    } else if (letter != '"' && letter != '\'') {
      if (!std::exchange(in_word, true)) commands.back().words.emplace_back();
      commands.back().words.back() += letter;
    }
  }
  if (commands.back().words.empty()) commands.pop_back();
  return commands;
}

// Why the rule is left out, if it is.
std::string_view obstacle(const cangw::Rule& rule) {
  using cangw::Rule;
  if ((rule.filter_mask & Rule::kErrorBit) != 0)
    return "its mask has bit 0x20000000, so it takes only error frames, which are never sent to a bus";
  if ((rule.id.flip & Rule::kErrorBit) != 0) return "it turns frames into error frames, which are never sent to a bus";
  if (rule.fd && (rule.id.flip & Rule::kRemoteBit) != 0) return "it makes remote FD frames, which do not exist";
  if (rule.source == rule.destination && !rule.to_same_interface)
    return "without -i, cangw sends nothing back to the source either";
  return "";
}

class Importer {
 public:
  CangwImport run(std::string_view text) {
    for (const ShellCommand& command : split_commands(text)) {
      try {
        take(command);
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

  void take(const ShellCommand& command) {
    const auto program = std::ranges::find_if(
        command.words, [](const std::string& word) { return same_word(split(word, '/').back(), "cangw"); });
    if (program == command.words.end() || command.words.front() == "echo") {
      return result_.remarks.push_back(
          at(command.line, "ignored " + in_quotes(join(command.words, " ")) + ": it is not a cangw command"));
    }
    const std::vector<std::string> words(program + 1, command.words.end());
    if (join(words).find_first_of("$`") != std::string::npos)
      throw BadInput("this uses the shell's variables; run the script, and import what 'cangw -L' then prints");
    const auto [verb, rule] = cangw::parse_command(words);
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
        "# Converted from cangw. Each of its rules is a route, since there every rule that matches sends a frame.\n"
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
