#include "signals/other_databases.h"

#include <fmt/core.h>

#include "text/text.h"

namespace canroute {

std::optional<std::string> other_database_advice(std::string_view text) {
  // The first character is checked too, because a DBC file can quote any of these keywords in a comment.
  const std::string start = to_lower(trim(text.substr(0, 65536)));
  const auto has = [&](std::string_view mark) { return start.find(mark) != std::string::npos; };
  const auto advice = [](std::string_view kind, std::string_view ending) {
    return fmt::format("this is {}, not a DBC file; convert it with 'canconvert FILE.{} OUT.dbc' from canmatrix{}",
                       kind, ending, ending == "sym" ? "" : ", which writes one OUT_BUS.dbc for each bus");
  };
  if (start.starts_with('<') && has("<autosar")) return advice("an AUTOSAR ARXML file", "arxml");
  if (start.starts_with('<') && has("<networkdefinition")) return advice("a Kayak KCD file", "kcd");
  if (start.starts_with("formatversion") || (start.starts_with("//") && has("\nformatversion")))
    return advice("a PEAK SYM file", "sym");
  if ((start.starts_with('[') || start.starts_with(';')) && (has("[fileinfo]") || has("[deviceinfo]")))
    return "this is a CANopen EDS or DCF file, not a DBC file; write a message for each PDO of the node, with a signal "
           "for each object that it maps";
  return std::nullopt;
}

}  // namespace canroute
