// For the fuzzers that run a whole gateway in virtual time.
#pragma once

#include "config/configuration.h"
#include "gateway/offline_gateway.h"
#include "tests/fuzz/target.h"

namespace canroute {

struct NoJournal final : Journal {
  void write(Severity /*severity*/, std::string /*text*/) override {}
};

inline Plan plan_from(const std::string& yaml) {
  ConfigurationFile file(yaml, "fuzz.yaml", ".");
  auto configuration = file.read();
  if (!configuration) std::abort();
  return std::move(configuration->plan);
}

}  // namespace canroute
