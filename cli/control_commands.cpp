#include "cli/control_commands.h"

#include <fmt/core.h>

#include "can/frame_text.h"
#include "cli/commands.h"
#include "gateway/isotp/router.h"

namespace canroute {
namespace {

constexpr std::size_t kMaxFramesPerCommand = 100;

PortState& port_named(const Setup& setup, std::string_view name) {
  std::vector<std::string> names;
  for (const auto& port : setup.ports) {
    if (port->plan().name == name) return *port;
    names.push_back(port->plan().name);
  }
  throw BadInput("there is no port " + in_quotes(name) + suggestion(name, names));
}

// Success means only that the transmit queue has accepted the frames. If a frame is dropped later, that is counted as
// for any other frame.
ControlAnswer send_frames(const Controlled& controlled, std::string_view words) {
  PortState& port = port_named(controlled.setup, take_word(words));
  if (port.plan().traits().largest_message)
    throw BadInput(
        fmt::format("port {} carries diagnostic messages and no frames; send on another port", port.plan().name));
  std::vector<Frame> frames;
  for (std::string_view word = take_word(words); !word.empty(); word = take_word(words)) {
    if (frames.emplace_back(parse_frame(word)).error) throw BadInput("an error frame cannot be sent");
  }
  if (frames.empty() || frames.size() > kMaxFramesPerCommand)
    throw BadInput(fmt::format("give 1 to {} frames, like 123#DEADBEEF", kMaxFramesPerCommand));
  for (const Frame& frame : frames) controlled.offloader.prepare_to_send(port, frame.tagged_id());

  ControlAnswer answer;
  const Handling in_order{.order_group = frames.size() > 1 ? controlled.gateway.next_stream_id() : 0};
  controlled.forwarding.run_and_wait([&] {
    for (const Frame& frame : frames) {
      if (const auto reason = port.refusal_of(frame)) {
        answer.status = kExitFailure;
        answer.lines.push_back(fmt::format("port {} has dropped {} as {}", port.plan().name, to_text(frame),
                                           kDropReasonNames[static_cast<std::size_t>(*reason)]));
      }
      port.offer(frame, port.scheduler().now(), in_order, {});
    }
  });
  return answer;
}

// A route's name can contain spaces, so the state is the last word.
ControlAnswer set_route(const Controlled& controlled, std::string_view words) {
  const std::size_t blank = words.rfind(' ');
  const std::string_view state = words.substr(blank + 1);
  if (blank == std::string_view::npos || (state != "on" && state != "off"))
    throw BadInput("write 'route NAME on' or 'route NAME off'");
  const std::string_view name = words.substr(0, blank);
  std::optional<bool> is_on;
  controlled.forwarding.run_and_wait([&] { is_on = controlled.gateway.switch_route(name, state == "on"); });
  if (!is_on) {
    std::vector<std::string> names;
    for (const auto& route : controlled.setup.routes) names.push_back(route->name());
    throw BadInput("there is no route " + in_quotes(name) + suggestion(name, names));
  }
  controlled.offloader.refresh();
  return {0, {fmt::format("route {} is {}", name, state)}};
}

ControlAnswer trigger_recorder(const Controlled& controlled, std::string_view name) {
  ControlAnswer answer;
  if (!name.empty() && !port_named(controlled.setup, name).plan().traits().has_trigger)
    throw BadInput(fmt::format("port {} is no flight recorder; name a log port that has 'trigger'", name));
  for (const auto& port : controlled.setup.ports) {
    if (!port->plan().traits().has_trigger || (!name.empty() && port->plan().name != name)) continue;
    controlled.forwarding.run_and_wait([&] { port->trigger(TriggerCause::kCommand); });
    answer.lines.push_back(fmt::format("port {} is recording", port->plan().name));
  }
  if (answer.lines.empty())
    throw BadInput("the gateway has no flight recorder; add 'trigger' to a log port, and reload");
  return answer;
}

}  // namespace

void run_control_command(const Controlled& controlled, std::string_view line, const ControlReply& reply) {
  if (line.ends_with('\r')) line.remove_suffix(1);
  const std::size_t blank = line.find(' ');
  const std::string_view command = line.substr(0, blank);
  const std::string_view rest = blank == std::string_view::npos ? "" : line.substr(blank + 1);
  try {
    if (line == "reload") return controlled.reload(reply);
    if (command == "send") return reply(send_frames(controlled, rest));
    if (command == "route") return reply(set_route(controlled, rest));
    if (command == "trigger") return reply(trigger_recorder(controlled, rest));
    throw BadInput(fmt::format("{} is not a command; use reload, send, route or trigger", in_quotes(line)));
  } catch (const BadInput& bad) {
    reply({kExitBadInput, {bad.what()}});
  } catch (const std::runtime_error& failure) {
    reply({kExitFailure, {failure.what()}});
  }
}

}  // namespace canroute
