// `canroute reload`, `send`, `route` and `trigger`: each sends its arguments to the control socket of a running
// gateway.
#include "cli/commands.h"
#include "cli/control_socket.h"
#include "cli/terminal.h"
#include "text/text.h"

namespace canroute {

int control_command(const std::string& command, const ControlOptions& options) {
  std::string line = command;
  for (const std::string& word : {options.name, join(options.words, " ")}) line += word.empty() ? "" : " " + word;
  if (printable(line) != line) throw BadInput("the arguments contain a control character; remove it");
  const ControlAnswer answer = send_control_command(options.socket, line);
  for (const std::string& text : answer.lines) {
    const bool is_result = answer.status == 0 && (command != "reload" || &text == &answer.lines.back());
    is_result ? print(printable(text) + "\n") : print_message(printable(text) + "\n");
  }
  return answer.status;
}

}  // namespace canroute
