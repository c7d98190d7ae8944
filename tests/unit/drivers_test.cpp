// What we do about the habits of CAN drivers. The expected values come from the drivers' source.
#include "tests/unit/rig.h"
#include "transports/socketcan/link_policy.h"
#include "transports/socketcan/link_setup.h"
#include "transports/socketcan/state_tracker.h"

namespace canroute {
namespace {

InterfaceInfo controller(const std::string& driver, const std::string& chip = "") {
  InterfaceInfo info{.index = 1, .is_can = true, .up = true, .echoes = true, .kind = "can", .driver_name = driver};
  info.controller_name = chip;
  info.link.nominal.bitrate = 500'000;
  return info;
}

TEST(Drivers, OnlyAnEchoThatIsKnownToBeTrueReplacesPacing) {
  for (const char* driver : {"gs_usb", "peak_usb", "never_heard_of"})
    EXPECT_TRUE(choose_flow(controller(driver), {}).paced) << driver;
  EXPECT_FALSE(choose_flow(controller("mcp251x"), {}).paced);
  EXPECT_FALSE(choose_flow(controller("peak_pci", "sja1000"), {}).paced);
  EXPECT_FALSE(choose_flow(controller("gs_usb"), {.echo = SocketCanSettings::Echo::kTrust}).paced);
}

TEST(Drivers, ARestartDelayThatGsUsbIgnoresIsNoRecovery) {
  InterfaceInfo info = controller("gs_usb");
  info.link.restart_ms = 100;
  EXPECT_EQ(choose_recovery(info, {}).kind, Recovery::Kind::kNever);
  EXPECT_EQ(choose_recovery(info, {.restart = 1s}).kind, Recovery::Kind::kDownAndUp);
}

TEST(Setup, KeepsFixedModesAndRefusesToClearThem) {
  InterfaceInfo info = controller("rcar_canfd");
  info.link.modes = CAN_CTRLMODE_FD | CAN_CTRLMODE_BERR_REPORTING;
  info.switchable_modes = CAN_CTRLMODE_LISTENONLY;
  EXPECT_THAT([&] { wanted_link(info, {}, {}); },
              testing::ThrowsMessage<std::runtime_error>(HasSubstr("add 'data_bitrate'")));
  info.link.data.bitrate = 2'000'000;
  EXPECT_EQ(wanted_link(info, {.bus = {{250'000}}}, {.listen_only = true}).modes,
            info.link.modes | CAN_CTRLMODE_LISTENONLY);
  EXPECT_THAT([&] { wanted_link(info, {}, {.berr_reporting = false}); },
              testing::ThrowsMessage<std::runtime_error>(HasSubstr("has fixed a mode that 'berr_reporting'")));
}

TEST(PcanReports, AreOnlyWhatTheDriverCanWrite) {
  const std::map<std::string, BusState> reports = {{"200#0008000000006000", BusState::kErrorWarning},
                                                   {"200#0004000000000161", BusState::kErrorWarning},
                                                   {"200#0020000000008000", BusState::kErrorPassive},
                                                   {"200#0031000000008080", BusState::kErrorPassive},
                                                   {"200#0040000000005F00", BusState::kErrorActive}};
  for (const auto& [text, state] : reports)
    EXPECT_EQ(read_unflagged_report(parse_frame(text)).value().state, state) << text;
  for (const char* text :
       {"200#0000000000000000", "200#0020000000007F00", "200#0010000000008000", "200#0020000100008000",
        "00000200#0020000000008000", "201#0020000000008000", "200##00020000000008000", "200#R8"})
    EXPECT_FALSE(read_unflagged_report(parse_frame(text))) << text;
}

TEST(StateTracker, ABusOffCountsOnceHoweverLateNetlinkFollows) {
  StateTracker tracker;
  BusHealth health;
  InterfaceInfo info = controller("peak_usb");
  const auto query = [&](BusState state, Duration time) {
    info.state = state;
    tracker.apply_query(health, info, TimePoint(time), false);
    return health.state;
  };
  query(BusState::kErrorActive, 0s);
  tracker.apply_error_frame(health, parse_frame("20000040#0000000000000000"), TimePoint(10s));
  EXPECT_EQ(query(BusState::kErrorActive, 9999ms), BusState::kBusOff);
  tracker.apply_error_frame(health, parse_frame("20000100#0000000000000000"), TimePoint(10100ms));
  EXPECT_EQ(query(BusState::kBusOff, 10101ms), BusState::kErrorActive);
  EXPECT_EQ(health.errors[static_cast<std::size_t>(BusError::kBusOff)], 1U);
  EXPECT_EQ(query(BusState::kErrorWarning, 12s), BusState::kErrorWarning);
}

}  // namespace
}  // namespace canroute
