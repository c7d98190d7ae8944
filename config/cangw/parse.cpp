// Reads a cangw command line.
#include <fmt/core.h>

#include <utility>

#include "config/cangw/rule.h"
#include "text/text.h"

namespace canroute::cangw {
namespace {

constexpr std::array<std::string_view, 4> kOperations = {"AND", "OR", "XOR", "SET"};

// The argument of one option, split into its fields.
class Argument {
 public:
  Argument(char option, std::string_view text, std::string_view form)
      : option_(option), text_(text), rest_(text), form_(form) {}

  [[noreturn]] void fail() const {
    throw BadInput(fmt::format("-{} takes {}, not {}", option_, form_, in_quotes(text_)));
  }

  std::string_view field() {
    const std::string_view result = rest_.substr(0, rest_.find_first_of(":.~"));
    rest_.remove_prefix(std::min(result.size() + 1, rest_.size()));
    return result;
  }
  std::uint32_t hex(std::uint32_t most) {
    std::string_view digits = field();
    if (equals_ignoring_case(digits.substr(0, 2), "0x")) digits.remove_prefix(2);
    const auto value = to_integer<std::uint32_t>(digits, 16);
    if (!value || *value > most) fail();
    return *value;
  }
  int index(std::size_t capacity) {
    const auto value = to_integer<int>(field());
    if (!value || *value < -static_cast<int>(capacity) || *value >= static_cast<int>(capacity)) fail();
    return *value;
  }
  std::vector<std::uint8_t> bytes(std::size_t count) {
    std::vector<std::uint8_t> result(count);
    if (read_hex(field(), result) != count) fail();
    return result;
  }
  void end() const {
    if (!rest_.empty()) fail();
  }

 private:
  char option_;
  std::string_view text_;
  std::string_view rest_;
  std::string_view form_;
};

void combine(BitChange& change, std::size_t operation, std::uint32_t operand) {
  const std::array<BitChange, 4> steps = {{{operand, 0}, {~operand, operand}, {~0U, operand}, {0, operand}}};
  change = {change.keep & steps[operation].keep, steps[operation].of(change.flip)};
}

// The kernel applies modifications in the fixed order AND, OR, XOR, SET, and keeps only one operand for each operation.
void apply_modifications(const std::vector<std::string_view>& given, Rule& rule) {
  const char option = rule.fd ? 'M' : 'm';
  const std::string_view form =
      rule.fd ? "OP:IFLD:ID.FLAGS.LEN.DATA with 64 bytes of data" : "OP:ILD:ID.DLC.DATA with 8 bytes of data";
  std::array<std::optional<Argument>, 4> by_operation;
  for (const std::string_view text : std::span(given).first(std::min(given.size(), by_operation.size()))) {
    Argument argument(option, text, form);
    const auto* const found = std::ranges::find_if(
        kOperations, [name = argument.field()](auto known) { return equals_ignoring_case(known, name); });
    if (found == kOperations.end()) argument.fail();
    by_operation[static_cast<std::size_t>(found - kOperations.begin())] = argument;
  }
  for (std::size_t operation = 0; operation < by_operation.size(); ++operation) {
    auto& argument = by_operation[operation];
    if (!argument) continue;
    const std::string elements = to_lower(argument->field());
    if (elements.empty() || elements.find_first_not_of(rule.fd ? "ifld" : "ild") != std::string::npos) argument->fail();
    const auto change = [&](char element, BitChange& target, std::uint32_t operand) {
      if (elements.find(element) != std::string::npos) combine(target, operation, operand);
    };
    change('i', rule.id, argument->hex(UINT32_MAX));
    if (rule.fd) change('f', rule.flags, argument->hex(0xFF));
    change('l', rule.length, argument->hex(0xFF));
    const auto bytes = argument->bytes(rule.capacity());
    for (std::size_t i = 0; i < bytes.size(); ++i) change('d', rule.data[i], bytes[i]);
    argument->end();
  }
}

Checksum parse_checksum(char option, std::string_view text, std::size_t capacity) {
  Argument argument(option, text,
                    option == 'x' ? "FROM:TO:RESULT:INIT" : "FROM:TO:RESULT:INIT:XOR:TABLE with a table of 256 bytes");
  Checksum checksum{argument.index(capacity), argument.index(capacity), argument.index(capacity), argument.hex(0xFF)};
  if (option == 'c') {
    checksum.final_xor = argument.hex(0xFF);
    checksum.table = argument.bytes(256);
  }
  argument.end();
  return checksum;
}

void parse_profile(std::string_view text, Checksum& checksum) {
  Argument argument('p', text, "1:BYTE, 2:SIXTEEN_BYTES or 3:");
  checksum.profile = static_cast<int>(argument.hex(3));
  if (checksum.profile == 1) checksum.profile_data = {static_cast<std::uint8_t>(argument.hex(0xFF))};
  if (checksum.profile == 2) checksum.profile_data = argument.bytes(16);
}

void parse_filter(std::string_view text, Rule& rule) {
  Argument argument('f', text, "ID:MASK or ID~MASK");
  const std::uint32_t id = argument.hex(UINT32_MAX);
  rule.filter_mask = argument.hex(UINT32_MAX);
  argument.end();
  rule.inverted = text.find('~') != std::string_view::npos || (id & Rule::kErrorBit) != 0;
  if (is_extended(rule.filter_mask) && !is_extended(id)) rule.filter_mask &= ~kMaxExtendedId | kMaxStandardId;
  rule.filter_id = id & rule.filter_mask;
}

using Options = std::array<std::vector<std::string_view>, 128>;

// Follows getopt: flags may be combined, and a value may follow its letter without a space.
Options split_options(const std::vector<std::string>& words) {
  Options options;
  for (auto word = words.begin(); word != words.end(); ++word) {
    if (word->size() < 2 || !word->starts_with('-'))
      throw BadInput(fmt::format("{} is not an option of cangw", in_quotes(*word)));
    for (std::string_view rest = std::string_view(*word).substr(1); !rest.empty();) {
      const char letter = rest[0];
      rest.remove_prefix(1);
      const bool takes_value = std::string_view("sdulfcpxmM").find(letter) != std::string_view::npos;
      if (!takes_value && std::string_view("ADFLXtei").find(letter) == std::string_view::npos) {
        throw BadInput(fmt::format("cangw has no option {}", in_quotes(std::string{'-', letter})));
      }
      if (takes_value && rest.empty() && word + 1 == words.end())
        throw BadInput(fmt::format("-{} needs a value", letter));
      if (takes_value && rest.empty()) rest = *++word;
      options[static_cast<std::size_t>(letter)].push_back(takes_value ? std::exchange(rest, {}) : "");
    }
  }
  return options;
}

}  // namespace

Command parse_command(const std::vector<std::string>& words) {
  const Options options = split_options(words);
  const auto has = [&](char letter) { return !options[static_cast<std::size_t>(letter)].empty(); };
  const auto last = [&](char letter) { return options[static_cast<std::size_t>(letter)].back(); };
  Command command;
  for (const char verb : {'L', 'F', 'D', 'A'}) command.verb = has(verb) ? verb : command.verb;
  if (command.verb == 0) throw BadInput("this command has none of -A, -D, -F and -L");
  if (command.verb == 'L' || command.verb == 'F') return command;
  if (!has('s') || !has('d')) throw BadInput("a rule needs -s SOURCE and -d DESTINATION");

  Rule& rule = command.rule = {std::string(last('s')), std::string(last('d')), has('X'), has('i'), has('t'), has('l')};
  for (const std::string& name : {rule.source, rule.destination}) {
    if (name.empty() || name.size() > 15 || name.find_first_of("/: \t") != std::string::npos ||
        printable(name) != name) {
      throw BadInput(in_quotes(name) + " is not an interface's name");
    }
  }
  if (has(rule.fd ? 'm' : 'M')) throw BadInput("use -M in a rule with -X, and -m in a rule without -X");
  if (has('u')) rule.uid = Argument('u', last('u'), "a hex number").hex(UINT32_MAX);
  if (has('f')) parse_filter(last('f'), rule);
  apply_modifications(options[rule.fd ? 'M' : 'm'], rule);
  if (has('c')) rule.checksums.push_back(parse_checksum('c', last('c'), rule.capacity()));
  if (has('c') && has('p')) parse_profile(last('p'), rule.checksums.back());
  if (has('x')) rule.checksums.push_back(parse_checksum('x', last('x'), rule.capacity()));
  if (!has('m') && !has('M') && !rule.checksums.empty()) throw BadInput("cangw takes -x and -c only with -m or -M");
  return command;
}

}  // namespace canroute::cangw
