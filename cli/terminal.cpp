#include "cli/terminal.h"

#include <algorithm>
#include <cstdio>

#include "text/text.h"
#include "transports/io/descriptor.h"

namespace canroute {
namespace {

std::size_t shown_width(std::string_view text) {
  return static_cast<std::size_t>(
      std::ranges::count_if(text, [](unsigned char byte) { return (byte & 0xC0U) != 0x80; }));
}

}  // namespace

void print(std::string_view text) {
  if (std::fwrite(text.data(), 1, text.size(), stdout) != text.size())
    throw std::runtime_error("cannot write the output: " + error_text());
}

void flush_output() {
  if (std::fflush(stdout) != 0) throw std::runtime_error("cannot write the output: " + error_text());
}

void print_message(std::string_view text) { static_cast<void>(std::fwrite(text.data(), 1, text.size(), stderr)); }

void print_notice(std::string_view message) noexcept { print_message("canroute: " + printable(message) + "\n"); }

std::string table_text(const std::vector<std::vector<std::string>>& rows, std::string_view alignment) {
  std::vector<std::size_t> widths(alignment.size());
  for (const auto& row : rows) {
    for (std::size_t i = 0; i < row.size(); ++i) widths[i] = std::max(widths[i], shown_width(printable(row[i])));
  }
  std::string text;
  for (const auto& row : rows) {
    std::string line;
    for (std::size_t i = 0; i < row.size(); ++i) {
      const std::string cell = printable(row[i]);
      const std::string padding(widths[i] - shown_width(cell), ' ');
      line.append(alignment[i] == 'r' ? padding + cell : cell + padding).append("  ");
    }
    text.append(line.substr(0, line.find_last_not_of(' ') + 1)).append("\n");
  }
  return text;
}

}  // namespace canroute
