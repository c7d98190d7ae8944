// cangw scripts. Whatever is imported must load.
#include "config/cangw/import.h"
#include "config/configuration.h"
#include "tests/fuzz/target.h"
#include "text/encoding.h"

void canroute::fuzz(std::string_view input) {
  const CangwImport result = import_cangw(decode_text(input));
  if (result.errors.empty()) require(ConfigurationFile(result.configuration, "fuzz.yaml", "").read().has_value());
}
