// Whole configurations, with every kind of value. One that loads is also given frames.
#include "config/configuration.h"

#include "gateway/offline_gateway.h"
#include "tests/fuzz/target.h"

void canroute::fuzz(std::string_view input) {
  struct Silent final : Journal {
    void write(Severity /*severity*/, std::string /*text*/) override {}
  } journal;
  ConfigurationFile file(std::string(input), "fuzz.yaml", "config/examples");
  auto configuration = file.read();
  require(configuration || !file.diagnostics().lines(true, false).empty());
  if (!configuration) return;
  const std::string port = configuration->plan.ports.front().name;
  OfflineGateway offline(std::move(configuration->plan), {}, journal,
                         [](std::string_view, const Frame& frame, TimePoint) { require_sound(frame); });
  for (const char* text : {"100#", "1A0#0011223344556677", "18EA0100#R3", "280##1112233445566778899AABBCC"}) {
    offline.inject(port, parse_frame(text));
    offline.run_until(offline.now() + 2ms);
  }
  offline.finish();
}
