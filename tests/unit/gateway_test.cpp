// Routing, the simulated bus and reloading, in virtual time.
#include "tests/unit/rig.h"

namespace canroute {
namespace {

std::string three_ports(const std::string& routes, const std::string& a_keys = "") {
  return "ports:\n  a: {type: socketcan, interface: a" + a_keys +
         "}\n  b: {type: socketcan, interface: b}\n  c: {type: socketcan, interface: c}\nroutes:\n" + routes;
}

TEST(Routes, EachWorksOnItsOwnCopy) {
  Rig rig(three_ports("- {from: a, to: b, rules: [do: {set_id: 0x200}]}\n- {from: a, to: c}"));
  EXPECT_THAT(rig.pass({"100#01"}), ElementsAre("200#01", "c 100#01"));
}

TEST(Routes, NeverSendAFrameBackUnlessFromThatBusAlone) {
  EXPECT_THAT(Rig(three_ports("- between: [a, b, c]")).pass({"100#"}), ElementsAre("100#", "c 100#"));
  EXPECT_THAT(Rig(three_ports("- {from: [a, b], to: [a, b]}")).pass({"100#"}), ElementsAre("100#"));
  EXPECT_THAT(Rig(three_ports("- {from: a, to: a, rules: [do: {shift_id: 1}]}")).pass({"100#"}), ElementsAre("a 101#"));
}

TEST(Routes, PassNoErrorFrameToABus) {
  EXPECT_THAT(Rig(three_ports("- between: [a, b]")).pass({"20000040#0000000000000000"}), IsEmpty());
}

TEST(Ports, ReadOnlyHoldsAgainstRulesAndScripts) {
  Rig rig(
      three_ports("- {from: a, to: a, rules: [do: [reply: 111#, lua: 'function on_frame(f) can.send(\"a\", f) end']]}",
                  ", read_only: true"));
  EXPECT_THAT(rig.pass({"100#"}), IsEmpty());
  EXPECT_EQ(rig.port("a").counters.dropped_for(DropReason::kReadOnly), 3U);
}

TEST(Ports, AnIngressLimitContainsABabblingNode) {
  Rig rig(three_ports("- {from: a, to: b}", ", rate_limit: {rate: 100/s, burst: 1, per_id: true}"));
  for (int i = 0; i < 1000; ++i, rig.run_for(1ms)) rig.receive(i % 20 == 0 ? Texts{"001#", "300#"} : Texts{"001#"});
  const Texts out = rig.take();
  EXPECT_EQ(std::ranges::count(out, "001#"), 100);
  EXPECT_EQ(std::ranges::count(out, "300#"), 50);
  EXPECT_EQ(rig.port("a").counters.dropped_for(DropReason::kRateLimited), 900U);
}

// The set of Davis, Burns, Bril and Lukkien. These frames take 111 bits each, so 1 ms at this rate.
TEST(SimulatedBus, ArbitratesAsThePublishedExample) {
  Rig rig(R"(ports: {b: {type: simulated, bitrate: 111k, nodes: [
    {frame: "155#5555555555555555", every: 2.5ms}, {frame: "2A9#5555555555555555", every: 3.5ms}, {frame: "555#5555555555555555", every: 3.5ms}]}})");
  rig.run_for(7100us);
  std::string order;
  for (const auto& sent : rig.sent) order += sent.frame.id == 0x155 ? 'A' : (sent.frame.id == 0x2A9 ? 'B' : 'C');
  EXPECT_EQ(order, "ABCABAC");
}

TEST(SimulatedBus, AFrameTakesItsExactWireTime) {
  Rig rig(Rig::with_rules("- do: forward", "type: simulated, bitrate: 125k"));
  rig.receive({"123#1122334455667788", "12345678#1122334455667788"});
  rig.run_for(1s);
  EXPECT_EQ(rig.sent.at(0).time, 112 * 8us);
  EXPECT_EQ(rig.sent.at(1).time, (112 + 134) * 8us);
  EXPECT_EQ(rig.port("b").load.value_or(BusLoad{}).busy, (112 + 134) * 8us);
}

TEST(SimulatedBus, AMissingAcknowledgementEndsInErrorPassiveAndRecovers) {
  Rig rig(Rig::with_rules("- do: forward", "type: simulated, faults: [{kind: no_ack, for: 100ms}]"));
  rig.receive({"100#"});
  rig.run_for(99ms);
  EXPECT_EQ(rig.port("b").condition.health.counters.value_or(ErrorCounters{}).transmit, 128);
  rig.receive(Texts(40, "100#"));
  rig.run_for(100ms);
  EXPECT_EQ(rig.take().size(), 41U);
  EXPECT_THAT(rig.journal.lines, ElementsAre(HasSubstr("error_warning"), HasSubstr("error_passive"),
                                             HasSubstr("error_warning"), HasSubstr("error_active")));
}

TEST(SimulatedBus, BusOffKeepsNoBacklogAndRestartsEverMoreSlowly) {
  Rig rig(Rig::with_rules("- do: forward", "type: simulated, restart: 100ms, faults: [{kind: tx_errors, for: 1s}]"));
  for (int i = 0; i < 1000; ++i, rig.run_for(1ms)) rig.receive({"100#"});
  const PortSnapshot port = rig.port("b");
  EXPECT_EQ(port.condition.health.state, BusState::kBusOff);
  EXPECT_EQ(port.counters.dropped_for(DropReason::kPortDown), 1000U);
  // Restarts after 100, 200 and 400 ms.
  EXPECT_EQ(port.condition.health.errors[static_cast<std::size_t>(BusError::kBusOff)], 4U);
  EXPECT_EQ(port.condition.health.errors[static_cast<std::size_t>(BusError::kBit)], 4U * 32);
  rig.run_for(1s);
  rig.receive({"200#"});
  rig.run_for(1ms);
  EXPECT_THAT(rig.take(), ElementsAre("200#"));
}

TEST(SimulatedBus, ReceiveErrorsRaiseRec) {
  Rig rig("ports: {b: {type: simulated, nodes: [{frame: 100#, every: 1ms}], faults: [{kind: rx_errors, for: 130ms}]}}");
  rig.run_for(130ms);
  EXPECT_EQ(rig.port("b").condition.health.counters.value_or(ErrorCounters{}).receive, 130);
  EXPECT_EQ(rig.port("b").condition.health.state, BusState::kErrorPassive);
}

TEST(Reload, KeepsTheStateAndBacklogOfWhatIsUnchanged) {
  const std::string kept = Rig::with_rules("- do: {counter: {start: 0, length: 8}}", "type: simulated, bitrate: 125k");
  Rig rig(kept);
  rig.receive({"100#FF", "100#FF", "100#FF"});
  rig.load(kept + "- {from: c, to: a}\n");
  rig.receive({"100#FF"});
  rig.receive({"300#"}, "c");
  rig.run_for(1s);
  EXPECT_THAT(rig.take(), ElementsAre("a 300#", "100#00", "100#01", "100#02", "100#03"));
}

TEST(Reload, CountersGoOnThroughAChangedPortAndRoute) {
  Rig rig(Rig::with_rules("- do: forward", "type: simulated, bitrate: 125k"));
  rig.receive({"100#", "100#"});
  rig.load(Rig::with_rules("- do: {set_id: 0x200}"));
  EXPECT_THAT(rig.pass({"100#"}), ElementsAre("200#"));
  EXPECT_EQ(rig.outcomes(Outcome::kForwarded), 3U);
  EXPECT_EQ(rig.port("b").counters.offered, 3U);
  EXPECT_EQ(rig.port("b").counters.dropped_for(DropReason::kPortDown), 2U);
}

TEST(LoadMeter, ThePeakOutlastsABurstByAMinute) {
  LoadMeter meter;
  for (int i = 1; i <= 100; ++i) meter.add(TimePoint(i * 1ms), 500us);
  EXPECT_NEAR(meter.recent(TimePoint(1s)), 0.05, 1e-9);
  EXPECT_EQ(meter.recent(TimePoint(2s)), 0);
  EXPECT_NEAR(meter.peak(TimePoint(59s)), 0.5, 1e-9);
  EXPECT_EQ(meter.peak(TimePoint(61s)), 0);
}

}  // namespace
}  // namespace canroute
