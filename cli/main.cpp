// The program's entry point: defines the command line and its --help texts, and runs the chosen subcommand.
#include <CLI/CLI.hpp>
#include <functional>

#include "cli/commands.h"
#include "cli/terminal.h"
#include "config/bridge.h"
#include "text/text.h"

namespace canroute {
namespace {

class CommandLine {
 public:
  CommandLine() {
    app_.set_version_flag("--version", "canroute " CANROUTE_VERSION);
    app_.require_subcommand(1);
    app_.footer("Exit status: 0 success, 1 failure at run time, 2 bad usage or input.");
    add_gateway_commands();
    add_offline_commands();
    add_monitor_commands();
    add_control_commands();
  }

  int run(int argc, char** argv) {
    try {
      app_.parse(argc, argv);
    } catch (const CLI::Success& request) {
      return app_.exit(request);
    } catch (const CLI::ParseError& error) {
      return refuse(error, argc > 1 ? argv[1] : "");
    }
    return chosen_();
  }

 private:
  int refuse(const CLI::ParseError& error, std::string_view first) {
    std::vector<std::string> names;
    for (const CLI::App* command : app_.get_subcommands({})) names.push_back(command->get_name());
    if (first.empty()) {
      print_message(app_.help());
    } else if (std::ranges::count(names, first) > 0) {
      print_notice(std::string(error.what()) + "; see 'canroute " + std::string(first) + " --help'");
    } else {
      print_notice((first.starts_with('-') ? "unknown option " : "unknown command ") + in_quotes(first) +
                   (first.starts_with('-') ? "; see 'canroute --help'" : suggestion(first, names)));
    }
    return kExitBadInput;
  }

  CLI::App& add(CLI::App& parent, const char* name, const char* help, std::function<int()> command) {
    return *parent.add_subcommand(name, help)->footer("")->callback([this, command = std::move(command)] {
      chosen_ = command;
    });
  }

  static void add_configuration(CLI::App& command, std::string& path) {
    command.add_option("CONFIG", path, "The YAML configuration")->required();
  }
  static void add_log_format(CLI::App& command, std::string& format) {
    command.add_option("--log-format", format, "The log format. auto means journal under systemd, and text otherwise")
        ->check(CLI::IsMember({"auto", "text", "journal", "json"}));
  }
  static void add_ids(CLI::App& command, std::vector<std::string>& ids) {
    command.add_option("--id", ids, "Only these ids: 0x123, 0x100-0x1FF or 0x200/0x7F0; may be repeated")
        ->delimiter(',')
        ->allow_extra_args(false);
  }
  static void add_monitor(CLI::App& command, MonitorOptions& monitor) {
    command.add_option("--monitor", monitor.address, "The gateway's monitor address")
        ->envname("CANROUTE_MONITOR")
        ->capture_default_str();
    command.add_option("--token-file", monitor.token_file, "A file with the monitor's token")
        ->envname("CANROUTE_TOKEN_FILE");
  }

  void add_gateway_commands() {
    CLI::App& run = add(app_, "run", "Run the gateway. SIGHUP reloads the configuration; SIGTERM and SIGINT stop it",
                        [this] { return run_command(run_); });
    add_configuration(run, run_.configuration);
    add_log_format(run, run_.log_format);
    run.add_option("--control", run_.control_socket,
                   "Accept commands on this Unix socket, in addition to any in the configuration");

    add_configuration(add(app_, "doctor", "Examine the interfaces that a configuration names, changing nothing",
                          [this] { return doctor_command(checked_); }),
                      checked_);

    add(app_, "clean-up", "Remove the can-gw jobs that a killed gateway has left in the kernel", clean_up_command);

    CLI::App& bridge = add(app_, "bridge", "Forward frames between endpoints, without a configuration file",
                           [this] { return bridge_command(bridge_); });
    bridge.add_option("ENDPOINTS", bridge_.endpoints, "Two or more endpoints, in the forms listed below")->required();
    add_ids(bridge, bridge_.ids);
    bridge.add_flag("--one-way", bridge_.one_way, "Forward only from the first endpoint to the others");
    bridge.add_flag("--keep-order", bridge_.keep_order, "Send frames in order of arrival, and not by priority");
    bridge.add_option("--monitor", bridge_.monitor, "The address of the HTTP monitor, or off");
    bridge.add_flag("--print-config", bridge_.print_config, "Print the equivalent configuration and exit");
    add_log_format(bridge, bridge_.log_format);
    bridge.footer(bridge_endpoint_help());
  }

  void add_offline_commands() {
    add_configuration(add(app_, "check", "Validate a configuration and run its tests, without opening any device",
                          [this] { return check_command(checked_); }),
                      checked_);

    CLI::App& replay = add(app_, "replay", "Run a recording through the rules and queues, in virtual time",
                           [this] { return replay_command(replay_); });
    add_configuration(replay, replay_.configuration);
    replay.add_option("LOG", replay_.log, "A candump log, ASC, BLF, TRC or pcap, or - for standard input")->required();
    replay.add_option("--from", replay_.from, "Inject every frame on this port, whatever its interface in the log");
    replay.add_option("--linger", replay_.linger, "Keep timers running this long after the last frame, such as 2s");

    CLI::App& explain = add(app_, "explain", "Show which routes, rules and actions a frame passes through",
                            [this] { return explain_command(explain_); });
    add_configuration(explain, explain_.configuration);
    explain.add_option("PORT", explain_.port, "The port on which the frame arrives")->required();
    explain.add_option("FRAME", explain_.frames, "Such as 123#DEADBEEF, or a long message, whole or as frames")
        ->required();

    CLI::App& decode =
        add(app_, "decode", "Show the signals in a recording", [this] { return decode_command(decode_); });
    decode.add_option("DBC", decode_.database, "The DBC file")->required();
    decode.add_option("LOG", decode_.log, "A candump log, ASC, BLF, TRC or pcap, or - for standard input")->required();
    decode.add_flag("--json", decode_.json, "Print one JSON object per line");

    CLI::App& analyze =
        add(app_, "analyze", "Predict bus load and worst-case delays; exits 1 on a missed deadline or an overload",
            [this] { return analyze_command(analyze_); });
    add_configuration(analyze, analyze_.configuration);
    CLI::Option* log =
        analyze.add_option("--log", analyze_.log, "A recording to learn the traffic from, or - for standard input");
    analyze.add_option("--from", analyze_.from, "The port on which the whole log was recorded")->needs(log);
    analyze.add_flag("--json", analyze_.json, "Print JSON");

    CLI::App& import =
        *app_.add_subcommand("import", "Convert another gateway's rules")->footer("")->require_subcommand(1);
    add(import, "cangw", "Read 'cangw -L' output or a script of cangw commands from standard input",
        import_cangw_command);
    add(app_, "schema", "Print the JSON Schema of the configuration", schema_command);
  }

  void add_monitor_commands() {
    CLI::App& status =
        add(app_, "status", "Show the state of a running gateway", [this] { return status_command(status_); });
    add_monitor(status, status_.monitor);
    status.add_flag("--json", status_.json, "Print JSON, as /api/status does");
    status.add_flag("--watch", status_.watch, "Repeat every second, with rates");

    CLI::App& dump = add(app_, "dump", "Stream the frames of a running gateway as a candump log",
                         [this] { return dump_command(dump_); });
    dump.add_option("PORT", dump_.port, "Only this port");
    add_ids(dump, dump_.ids);
    dump.add_option("--direction", dump_.direction, "Show frames that are received (in), sent (out), both or none")
        ->check(CLI::IsMember({"in", "out", "both", "none"}));
    dump.add_flag("--dropped", dump_.dropped, "Also show dropped frames, with the reason");
    dump.add_flag("--pcap", dump_.pcap, "Write pcapng, for example: canroute dump --pcap | wireshark -k -i -");
    dump.add_option("--count", dump_.count, "Stop after this many frames");
    add_monitor(dump, dump_.monitor);
  }

  CLI::App& add_control(const char* name, const char* help) {
    CLI::App& command = add(app_, name, help, [this, name] { return control_command(name, control_); });
    command.add_option("--control", control_.socket, "The gateway's control socket")
        ->envname("CANROUTE_CONTROL")
        ->capture_default_str();
    return command;
  }

  void add_control_commands() {
    add_control("reload", "Make a running gateway reload its configuration, and wait for the result");

    CLI::App& send = add_control("send", "Send frames on a port of a running gateway, through its transmit queue");
    send.add_option("PORT", control_.name, "The port to send on")->required();
    send.add_option("FRAME", control_.words, "Such as 123#DEADBEEF")->required();

    CLI::App& route = add_control("route", "Switch a route of a running gateway on or off");
    route.add_option("NAME", control_.name, "The route, as 'canroute status' names it")->required();
    route.add_option("STATE", control_.words, "on or off")
        ->required()
        ->expected(1)
        ->transform(CLI::IsMember({"on", "off"}, CLI::ignore_case));

    add_control("trigger", "Trigger a flight recorder, so that it writes its buffered frames and those that follow")
        .add_option("PORT", control_.name, "Only this log port; by default every flight recorder");
  }

  CLI::App app_{"A CAN gateway and router that keeps urgent frames urgent.", "canroute"};
  std::function<int()> chosen_;
  RunOptions run_;
  BridgeOptions bridge_;
  std::string checked_;
  ReplayOptions replay_;
  ExplainOptions explain_;
  DecodeOptions decode_;
  AnalyzeOptions analyze_;
  StatusOptions status_;
  DumpOptions dump_;
  ControlOptions control_;
};

}  // namespace
}  // namespace canroute

int main(int argc, char** argv) {
  try {
    const int status = canroute::CommandLine().run(argc, argv);
    canroute::flush_output();
    return status;
  } catch (const canroute::BadInput& bad) {
    canroute::print_notice(bad.what());
    return canroute::kExitBadInput;
  } catch (const std::exception& failure) {
    canroute::print_notice(failure.what());
    return canroute::kExitFailure;
  }
}
