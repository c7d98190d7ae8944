// MQTT commands, as a frame and as the signals of each message, and what is published of their frames.
#include "gateway/plan.h"
#include "signals/dbc.h"
#include "tests/fuzz/target.h"
#include "transports/mqtt/commands.h"
#include "transports/mqtt/publications.h"

void canroute::fuzz(std::string_view input) {
  static const MqttSettings settings = [] {
    MqttSettings made{.topic = "t", .publishes_signals = true, .discovery_prefix = "h"};
    made.database = std::make_shared<Database>(parse_dbc(R"(
BO_ 256 Short: 8 X
 SG_ Page M : 0|2@1+ (1,0) [0|0] "" X
 SG_ Low m0 : 8|16@1- (0.1,-40) [-40|100] "degC" X
 SG_ High m1 : 8|32@1+ (1,0) [0|0] "" X
BO_ 2566834942 Long: 20 X
 SG_ Total : 64|64@1+ (1,0) [0|0] "" X
VAL_ 256 High 1 "On";
)")
                                                   .messages);
    made.multi_frame = multi_frame_of(*made.database);
    return made;
  }();
  static CommandReader commands(settings);
  static Publisher publisher(settings);
  for (const char* topic : {"t/send", "t/send/Short", "t/send/Long"}) {
    try {
      for (const Frame& frame : commands.read(topic, input)) {
        require_sound(frame);
        require(!publisher.publish({frame, {}}, {}).loss);
      }
    } catch (const BadInput&) {
      continue;
    }
  }
}
