// Declares the subcommands and their options. Each subcommand returns the exit status. If it throws, BadInput gives
// exit status 2, and any other exception gives 1.
#pragma once

#include <string>
#include <vector>

namespace canroute {

inline constexpr int kExitFailure = 1;
inline constexpr int kExitBadInput = 2;

struct RunOptions {
  std::string configuration;
  std::string log_format = "auto";
  std::string control_socket;
};
int run_command(const RunOptions& options);

int check_command(const std::string& configuration);
int doctor_command(const std::string& configuration);
int clean_up_command();

struct ReplayOptions {
  std::string configuration;
  std::string log;
  std::string from;
  std::string linger = "0";
};
int replay_command(const ReplayOptions& options);

struct ExplainOptions {
  std::string configuration;
  std::string port;
  std::vector<std::string> frames;
};
int explain_command(const ExplainOptions& options);

struct DecodeOptions {
  std::string database;
  std::string log;
  bool json = false;
};
int decode_command(const DecodeOptions& options);

struct AnalyzeOptions {
  std::string configuration;
  std::string log;
  std::string from;
  bool json = false;
};
int analyze_command(const AnalyzeOptions& options);

int import_cangw_command();
int schema_command();

struct BridgeOptions {
  std::vector<std::string> endpoints;
  std::vector<std::string> ids;
  std::string monitor;
  std::string log_format = "auto";
  bool one_way = false;
  bool keep_order = false;
  bool print_config = false;
};
int bridge_command(const BridgeOptions& options);

struct ControlOptions {
  std::string socket = "/run/canroute/control";
  std::string name;  // The name of a port or a route.
  std::vector<std::string> words;
};
int control_command(const std::string& command, const ControlOptions& options);

struct MonitorOptions {
  std::string address = "127.0.0.1:11898";
  std::string token_file;
};

struct StatusOptions {
  MonitorOptions monitor;
  bool json = false;
  bool watch = false;
};
int status_command(const StatusOptions& options);

struct DumpOptions {
  MonitorOptions monitor;
  std::string port;
  std::vector<std::string> ids;
  std::string direction = "both";
  bool dropped = false;
  bool pcap = false;
  std::size_t count = 0;
};
int dump_command(const DumpOptions& options);

}  // namespace canroute
