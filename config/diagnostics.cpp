#include "config/diagnostics.h"

#include <fmt/core.h>

#include <set>

#include "text/text.h"

namespace canroute {
namespace {

constexpr std::size_t kMaxReportedOfEachKind = 100;

}  // namespace

void Diagnostics::add(Entry entry) {
  const std::size_t count = ++(entry.is_warning ? warnings_ : errors_);
  if (count <= kMaxReportedOfEachKind && !entry.message.empty()) entries_.push_back(std::move(entry));
}

std::string Diagnostics::line_of(Mark mark, Mark from) const {
  return fmt::format("line {}{}", mark.line, mark.file == from.file ? "" : " of " + file(mark));
}

std::vector<std::string> Diagnostics::lines(bool errors, bool warnings) const {
  std::vector<std::string> result;
  // The set removes duplicates, so an error in a node that several aliases refer to is reported once.
  for (const Entry& entry : std::set<Entry>(entries_.begin(), entries_.end())) {
    if (!(entry.is_warning ? warnings : errors)) continue;
    result.push_back(printable(fmt::format("{}:{}:{}: {}{}", file(entry.mark), entry.mark.line, entry.mark.column,
                                           entry.is_warning ? "warning: " : "", entry.message)));
  }
  if ((errors && errors_ > kMaxReportedOfEachKind) || (warnings && warnings_ > kMaxReportedOfEachKind)) {
    result.push_back(
        fmt::format("{}: only the first {} problems are shown", printable(file()), kMaxReportedOfEachKind));
  }
  return result;
}

}  // namespace canroute
