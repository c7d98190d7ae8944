// Reads and validates a configuration file, without opening any device.
#pragma once

#include <filesystem>
#include <memory>
#include <variant>

#include "config/diagnostics.h"
#include "gateway/monitor_settings.h"
#include "gateway/offline_gateway.h"

namespace canroute {

struct RealtimeSettings {
  std::optional<int> priority;
  std::vector<unsigned> cpus;
  bool lock_memory = false;
  bool busy_poll = false;
  bool operator==(const RealtimeSettings&) const = default;
};

// One entry of "tests".
struct ConfigurationTest {
  using Content = std::variant<Frame, DoipTextMessage>;
  struct Line {
    Mark mark;
    Duration time{};
    bool timed = false;
    std::string port;
    Content content;
  };
  std::string name;
  Mark mark;
  std::vector<Line> in;
  std::vector<Line> out;
  Duration until{};
};

struct Configuration {
  Plan plan;
  std::optional<MonitorSettings> monitor = MonitorSettings{};
  std::filesystem::path control_socket;  // Empty for none.
  RealtimeSettings realtime;
  std::vector<ConfigurationTest> tests;
};

class ConfigurationFile {
 public:
  // "-" is standard input. Throws BadInput if the file cannot be read at all.
  explicit ConfigurationFile(const std::filesystem::path& path);
  ConfigurationFile(const std::string& text, const std::string& name, const std::filesystem::path& folder);
  ~ConfigurationFile();

  // Returns nothing if there are errors. Each call builds new rules, with fresh state.
  std::optional<Configuration> read();
  Diagnostics& diagnostics();

 private:
  struct Parts;
  std::unique_ptr<Parts> parts_;
};

// Runs each test on newly built rules, and reports each failed test as an error in the file's diagnostics.
void run_configuration_tests(ConfigurationFile& file, const std::vector<ConfigurationTest>& tests);

}  // namespace canroute
