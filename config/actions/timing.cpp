// Reads the actions that decide when and how often frames are sent: `rate_limit`, `every_nth`, `on_change`, `cyclic`,
// `emit` and `reply`.
#include <fmt/core.h>

#include "config/actions/table.h"
#include "rules/actions/generators.h"
#include "rules/actions/thinning.h"

namespace canroute {
namespace {

using namespace shapes;

constexpr std::size_t kDefaultMaxCyclicIds = 256;

// Reads an action that is written either as a map, or in short form as only the value of its main key.
class Options {
 public:
  Options(const ActionInput& input, std::string_view main_key)
      : rule_(input.rule),
        fields_(input.value.is_map() ? std::optional(input.fields()) : std::nullopt),
        main_(fields_ && !main_key.empty() ? (*fields_)[main_key] : input.value) {
    rule_.skips_or_repeats = true;
  }

  [[nodiscard]] const Value& main() const { return main_; }
  [[nodiscard]] std::optional<Value> find(std::string_view key) const {
    return fields_ ? fields_->find(key) : std::nullopt;
  }
  [[nodiscard]] bool flag(std::string_view key, bool otherwise) const {
    const auto value = find(key);
    return value ? value->flag() : otherwise;
  }
  [[nodiscard]] std::size_t max_ids(std::size_t otherwise = kDefaultMaxIds) const {
    const auto value = find("max_ids");
    return rule_.state_size(value ? value->whole<std::size_t>(1, 65536) : otherwise);
  }
  [[nodiscard]] std::optional<std::size_t> ids_if_per_id(bool otherwise) const {
    return flag("per_id", otherwise) ? std::optional(max_ids()) : std::nullopt;
  }

 private:
  RuleContext& rule_;
  std::optional<Fields> fields_;
  Value main_;
};

ActionPtr read_rate_limit(const ActionInput& input) {
  const Options options(input, "rate");
  const auto burst = options.find("burst");
  return actions::rate_limit({options.main().rate(), burst ? burst->whole<std::uint32_t>(1, 10'000) : 1},
                             options.ids_if_per_id(false));
}

ActionPtr read_every_nth(const ActionInput& input) {
  const Options options(input, "n");
  return actions::every_nth(options.main().whole<std::uint32_t>(1, 1'000'000), options.ids_if_per_id(true));
}

ActionPtr read_on_change(const ActionInput& input) {
  if (!input.value.is_null() && !input.value.is_map())
    input.value.fail("write just 'on_change', or give it {mask: ..., heartbeat: ...}");
  const Options options(input, "");
  const auto mask = options.find("mask");
  const auto heartbeat = options.find("heartbeat");
  if (mask && mask->bytes().size() > input.rule.longest_payload())
    mask->fail(fmt::format("a mask has at most {} bytes", input.rule.longest_payload()));
  return actions::on_change(mask ? mask->bytes() : std::vector<std::uint8_t>(),
                            heartbeat ? std::optional(heartbeat->time(1us)) : std::nullopt, options.max_ids());
}

ActionPtr read_cyclic(const ActionInput& input) {
  const Fields fields = input.fields();
  const Options options(input, "every");
  actions::Cyclic cyclic{.period = options.main().time(100us),
                         .immediate = options.flag("immediate", false),
                         .max_ids = options.max_ids(kDefaultMaxCyclicIds),
                         .message_room = input.rule.message_room()};
  if (cyclic.max_ids * cyclic.message_room > kMaxMessageMemory)
    input.value.fail(
        "'max_ids' messages of the route's 'max_message_size' would take more than 64MiB; lower one of them");
  cyclic.timeout = fields["timeout"].is_word("never") ? Duration::max() : fields["timeout"].time(1us);
  if (const auto substitute = options.find("substitute")) {
    RuleContext context = input.rule;
    cyclic.substitute = read_actions(*substitute, context);
  }
  return actions::cyclic(std::move(cyclic), input.take_rest());
}

template <bool IsReply>
ActionPtr read_emit(const ActionInput& input) {
  input.rule.route.can_send = true;
  actions::Emit emit{.message_room = input.rule.message_room(), .to_sender = IsReply};
  if (!input.value.is_map()) {
    emit.blank = Blank{input.value.frame()};
    return actions::emit(std::move(emit), {});
  }
  const Fields fields = input.fields();
  RuleContext context = input.rule;
  context.checks.clear();
  context.built_at.reset();
  if (IsReply) context.destinations = input.rule.route.route.from;
  if (!IsReply && fields.has("to")) {
    for (const Value& port : fields["to"].some()) emit.ports.push_back(input.rule.route.port_name(port));
    context.destinations = emit.ports;
  }
  emit.blank = read_new_frame(fields, context);
  context.is_generated = context.is_generated || emit.blank;
  Pipeline own = fields.has("do") ? read_actions(fields["do"], context) : Pipeline();
  if (IsReply) context.destinations.clear();  // A reply returns to its source, so it crosses no ports.
  context.finish();
  std::ranges::move(context.checks, std::back_inserter(input.rule.checks));
  return actions::emit(std::move(emit), std::move(own));
}

}  // namespace

std::vector<ActionType> timing_action_types() {
  const Key max_ids{
      "max_ids", named("integer"),
      "The most ids to keep state for. Beyond that, the least recently seen id is forgotten. Default 4096."};
  const Shape new_frame =
      map({{"frame", named("frame"), "The frame to send. Default: a copy of the frame as it is now."},
           {"message", named("text"), "In place of `frame`: a DBC message."},
           fill_key(),
           {"do", one_or_list(named("action")),
            "Actions on the new frame. Actions that copy read from the received frame."}});
  return {
      {"rate_limit",
       either(named("rate"), map({{"rate", named("rate"), "The average rate that may pass.", kRequired},
                                  {"burst", named("integer"), "Frames that may pass at once. Default 1."},
                                  {"per_id", named("flag"),
                                   "Limit each id separately. Default `false`: one limit for the whole rule."},
                                  max_ids})),
       "Drops frames that exceed this rate, and counts them as `throttled`.", read_rate_limit},
      {"every_nth",
       either(named("integer"), map({{"n", named("integer"), "One frame in this many passes.", kRequired},
                                     {"per_id", named("flag"), "Count each id on its own. Default `true`."},
                                     max_ids})),
       "Passes the first frame and every n-th after it.", read_every_nth},
      {"on_change",
       either(named("nothing"), map({{"mask", named("bytes"),
                                      "The bits to compare. Bytes beyond the end of the mask are compared in full."},
                                     {"heartbeat", named("time"),
                                      "Also pass an unchanged frame if no frame of its id has passed for this long."},
                                     max_ids})),
       "Passes a frame only if it differs from the last one of its id that passed.", read_on_change},
      {"cyclic",
       map({{"every", named("time"), "The period.", kRequired},
            {"timeout", either(named("time"), words({"never"})),
             "Stop repeating an id when no frame of it has arrived for this long, so that the value of a failed sender "
             "is not sent forever. `never` turns the timeout off.",
             kRequired},
            {"substitute", one_or_list(named("action")),
             "After the timeout, keep repeating the last frame, changed by these actions."},
            {"immediate", named("flag"), "Send each new frame at once too, and start the period again."},
            {"max_ids", named("integer"),
             "The most ids to repeat. A frame of any further id is forwarded once. Default 256."}}),
       "Sends the latest frame of each id once a period. The actions after it run each time it is sent.", read_cyclic},
      {"emit",
       either(named("frame"), extend(new_frame, {{"to", one_or_list(named("name")),
                                                  "The ports to send on. Default: the route's destinations."}})),
       "Sends an extra frame, before the current frame.", read_emit<false>},
      {"reply", either(named("frame"), new_frame),
       "Sends an extra frame back to the port and the peer that the current frame came from.", read_emit<true>},
  };
}

}  // namespace canroute
