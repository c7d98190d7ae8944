#include "tests/unit/rig.h"

#include "transports/simulated/simulated_bus.h"

namespace canroute {

TaggedId Dice::id(bool extended) {
  const std::uint32_t cluster = below(4) * 0x1FF << (extended ? 18 : 0);
  const std::uint32_t bits = one_in(4) ? below(1U << 29U) : cluster + below(8);
  return (bits & max_id(extended)) | (extended ? kExtendedTag : 0);
}

Frame Dice::frame() {
  Frame frame;
  frame.set_tagged_id(id(one_in(2)));
  frame.fd = one_in(4);
  frame.remote = !frame.fd && one_in(6);
  frame.fd_flags = static_cast<std::uint8_t>(frame.fd ? below(4) : 0);
  frame.len = kFdLengthOfDlc[below(frame.fd ? 16 : 9)];
  for (std::uint8_t& byte : frame.payload()) byte = static_cast<std::uint8_t>(one_in(2) ? below(256) : below(2) * 0xFF);
  return frame;
}

Plan plan_of(const std::string& yaml) {
  ConfigurationFile file(yaml, "test.yaml", "");
  auto configuration = file.read();
  if (!configuration) throw std::runtime_error(join(file.diagnostics().lines(true, false), "\n"));
  return std::move(configuration->plan);
}

std::string problems_of(const std::string& yaml) {
  ConfigurationFile file(yaml, "test.yaml", "");
  file.read();
  return join(file.diagnostics().lines(true, true), "\n");
}

std::string Rig::with_rules(const std::string& rules, const std::string& b_keys) {
  return "ports: {a: {type: socketcan, interface: a}, c: {type: socketcan, interface: c}, b: {" +
         (b_keys.empty() ? "type: socketcan, interface: b" : b_keys) + "}}\nroutes:\n- from: a\n  to: b\n  rules:\n  " +
         rules + "\n";
}

void Rig::load(const std::string& yaml) {
  setup_ = gateway.prepare(plan_of(yaml), setup_, [this](const PortPlan& plan) -> std::unique_ptr<Port> {
    const auto note = [this, name = plan.name](const Frame& frame, TimePoint when) {
      sent.push_back({name, frame, when.time_since_epoch()});
    };
    if (!plan.definition.simulate) return std::make_unique<OfflinePort>(plan.traits(), note);
    return plan.definition.simulate([note](const Frame& frame, TimePoint, TimePoint end, bool) { note(frame, end); });
  });
  gateway.install(setup_);
  scheduler.run_due();
}

void Rig::receive(const Texts& frames, std::string_view port) {
  for (const std::string& frame : frames)
    gateway.find_port(port)->received(parse_frame(frame), scheduler.now(), nullptr);
  scheduler.run_due();
}

Texts Rig::take() {
  Texts texts;
  for (const Sent& one : std::exchange(sent, {}))
    texts.push_back((one.port == "b" ? "" : one.port + " ") + to_text(one.frame));
  return texts;
}

Texts acted(const std::string& actions, const Texts& frames) {
  return Rig(Rig::with_rules("- do: [" + actions + "]")).pass(frames);
}

}  // namespace canroute
