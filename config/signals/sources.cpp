#include "config/signals/sources.h"

#include <fmt/core.h>

#include "config/rule_context.h"

namespace canroute {
namespace {

struct ScriptUse {
  std::vector<std::string_view> strings;
  std::vector<std::string_view> asked_for;  // The strings that are the whole argument of can.latest.
  bool computes_names = false;
};

// Finds the short strings of a script and its uses of the name "latest", outside comments.
ScriptUse scan_script(std::string_view rest) {
  ScriptUse use;
  const auto take_string = [&]() {
    const std::string_view text = rest.substr(1, std::min(rest.find(rest.front(), 1), rest.find('\n')) - 1);
    rest.remove_prefix(std::min(text.size() + 2, rest.size()));
    return use.strings.emplace_back(text);
  };
  const auto is_at_string = [&] { return rest.starts_with('"') || rest.starts_with('\''); };
  const auto skip_any = [&](const char* letters) {
    rest.remove_prefix(std::min(rest.find_first_not_of(letters), rest.size()));
  };
  constexpr std::string_view kCall = ".latest";
  while (!rest.empty()) {
    if (rest.starts_with("--")) {
      rest.remove_prefix(std::min(rest.find(rest.starts_with("--[[") ? "]]" : "\n"), rest.size()));
    } else if (is_at_string()) {
      take_string();
    } else if (rest.starts_with(kCall)) {
      rest.remove_prefix(kCall.size());
      skip_any(" (");
      const std::string_view name = is_at_string() ? take_string() : "";
      skip_any(" ");
      if (name.empty() || rest.starts_with("..")) {
        use.computes_names = true;
      } else {
        use.asked_for.push_back(name);
      }
    } else {
      rest.remove_prefix(1);
    }
  }
  return use;
}

}  // namespace

const PortPlan* port_at_start(std::string_view text, const Plan& plan) {
  const PortPlan* longest = nullptr;
  for (const PortPlan& port : plan.ports) {
    const bool fits = text.starts_with(port.name) && text.substr(port.name.size()).starts_with('.');
    if (fits && (longest == nullptr || port.name.size() > longest->name.size())) longest = &port;
  }
  return longest;
}

// A database can describe one PGN several times, once for each sender. The source address then tells them apart.
SignalSource source_of(const PortPlan& port, const Message& message, const Signal& signal) {
  const bool has_several_senders = message.j1939 && j1939::source(message.id) < j1939::kNullAddress &&
                                   std::ranges::count(port.database->messages(), message.ids(), &Message::ids) > 1;
  return {.port = port.name,
          .message = message.name,
          .ids = message.ids(),
          .is_j1939 = message.j1939,
          .sender = has_several_senders ? std::optional(static_cast<std::uint8_t>(message.id)) : std::nullopt,
          .spans_frames = is_fast_packet(message) || (message.j1939 && message.spans_frames()),
          .is_fast_packet = is_fast_packet(message),
          .cycle_time = message.cycle_time,
          .signal = signal};
}

SignalSource find_signal_source(const PortPlan& port, std::string_view name) {
  if (!port.database)
    throw BadName(0, fmt::format("port {} needs a 'dbc' in which to find {}", port.name, in_quotes(name)));
  const auto parts = split(name, '.');
  const auto message_and_sender = split(parts.front(), '@');
  const std::string_view message_name = message_and_sender.front();
  if (parts.size() != 2 || message_and_sender.size() > 2)
    throw BadName(0, "write the signal as Message.Signal, or for one J1939 sender as Message@0x00.Signal");
  const Message* message = port.database->find(message_name);
  if (message == nullptr)
    throw BadName(0, "unknown message " + in_quotes(message_name) + suggestion(message_name, port.database->names()));
  const Signal* signal = message->find_signal(parts[1]);
  const std::size_t signal_at = parts[0].size() + 1;
  if (signal == nullptr)
    throw BadName(signal_at, "unknown signal " + in_quotes(parts[1]) + suggestion(parts[1], message->signal_names()));
  if (!signal->flaw.empty())
    throw BadName(signal_at, fmt::format("signal {} cannot be used: {}", signal->name, signal->flaw));
  SignalSource source = source_of(port, *message, *signal);
  if (message_and_sender.size() == 1) return source;
  const auto sender = Number::parse_whole(message_and_sender.back());
  if (!message->j1939)
    throw BadName(message_name.size(),
                  fmt::format("{} is no J1939 message, so it has no source address", message->name));
  if (!sender || sender->is_negative() || sender->magnitude() >= j1939::kGlobalAddress)
    throw BadName(message_name.size() + 1, "a source address is a number from 0x00 to 0xFE");
  source.sender = static_cast<std::uint8_t>(sender->magnitude());
  source.is_sender_named = true;
  return source;
}

SignalSource find_signal_source(const Plan& plan, std::string_view name) {
  const PortPlan* port = port_at_start(name, plan);
  if (port == nullptr && split(name, '.').size() < 3)
    throw BadName(0, in_quotes(name) + " is not a signal of a port; write port.Message.Signal");
  if (port == nullptr) throw BadName(0, unknown_port(split(name, '.').front(), plan));
  try {
    return find_signal_source(*port, name.substr(port->name.size() + 1));
  } catch (const BadName& bad) {
    throw BadName(port->name.size() + 1 + bad.offset, bad.what());
  }
}

// A port stores the latest value only of signals that are needed. A script that builds names at run time may need any
// signal, so it gets them all.
std::map<std::string, std::shared_ptr<LatestSignal>, std::less<>> signals_for_script(
    std::string_view script, const std::vector<std::string>& parameters, const Plan& plan) {
  std::map<std::string, std::shared_ptr<LatestSignal>, std::less<>> signals;
  if (script.find("can.latest") == std::string_view::npos) return signals;
  const auto add = [&](std::string_view name, SignalSource source, bool is_named) {
    signals.emplace(name, std::make_shared<LatestSignal>(LatestSignal{std::move(source), {}, {}, is_named}));
  };
  ScriptUse use = scan_script(script);
  for (const std::string_view name : use.asked_for) {
    try {
      add(name, find_signal_source(plan, name), true);
    } catch (const BadName& bad) {
      throw BadName(static_cast<std::size_t>(name.data() - script.data()) + bad.offset, bad.what());
    }
  }
  if (!use.computes_names) return signals;
  use.strings.insert(use.strings.end(), parameters.begin(), parameters.end());
  for (const std::string_view name : use.strings) {
    try {
      if (port_at_start(name, plan) != nullptr) add(name, find_signal_source(plan, name), true);
    } catch (const BadName&) {  // It may be only the start of a name.
    }
  }
  for (const PortPlan& port : plan.ports) {
    for (const Message& message : port.database ? port.database->messages() : std::span<const Message>()) {
      SignalSource source = source_of(port, message, {});
      for (const Signal& signal : message.signals) {
        source.signal = signal;
        if (signal.flaw.empty()) add(source.text(), source, false);
      }
    }
  }
  return signals;
}

}  // namespace canroute
