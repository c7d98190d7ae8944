// The COB-IDs inside SDOs, when node 5 becomes node 1.
#include <fmt/core.h>

#include "tests/unit/rig.h"

namespace canroute {
namespace {

// Takes and gives the data of requests to node 5, or of its responses.
Texts renumbered(const Texts& data, const std::string& id = "605",
                 const std::string& action = "{set_canopen_node: 1}") {
  Texts frames;
  for (const std::string& one : data) frames.push_back(std::string(id).append("#").append(one));
  frames = acted(action, frames);
  for (std::string& frame : frames) frame.erase(0, 4);
  return frames;
}

TEST(CanopenCobIds, OwnIdsChangeAndKeepTheirFlags) {
  EXPECT_THAT(
      renumbered({"23FF1501050300C0", "2200180185010040", "2314100085000080", "2300120105060000", "2301120285050000"}),
      ElementsAre("23FF1501010300C0", "2200180181010040", "2314100081000080", "2300120101060000", "2301120281050000"));
  EXPECT_THAT(renumbered({"4300140105020000"}, "585"), ElementsAre("4300140101020000"));
}

TEST(CanopenCobIds, EverythingElseStays) {
  const Texts others = {"2300140186010000",   // The PDO of node 6.
                        "2305100080000000",   // SYNC.
                        "2300140205020000",   // Another entry of the object.
                        "2300160105020000",   // A mapping.
                        "2300140105020020",   // An extended id.
                        "2B00140105020000",   // Two bytes.
                        "4000140105020000",   // A request to read.
                        "8000140105020000"};  // An abort.
  EXPECT_EQ(renumbered(others), others);
  EXPECT_THAT(renumbered({"2300140105020000"}, "205"), ElementsAre("2300140105020000"));
  EXPECT_THAT(renumbered({"2300140105020000"}, "605", "{set_canopen_node: {node: 1, cob_ids: false}}"),
              ElementsAre("2300140105020000"));
}

TEST(CanopenCobIds, SegmentedTransfersAreFollowed) {
  EXPECT_THAT(renumbered({"2100140104000000", "0705020000000000", "217A600004000000", "0705020000000000"}),
              ElementsAre("2100140104000000", "0701020000000000", "217A600004000000", "0705020000000000"));
  EXPECT_THAT(renumbered({"4100180104000000", "0785010000000000"}, "585"),
              ElementsAre("4100180104000000", "0781010000000000"));
}

// The two CRCs are from Python's binascii.crc_hqx.
TEST(CanopenCobIds, ABlockTransferGetsANewCrc) {
  EXPECT_THAT(renumbered({"C600140104000000", "8105020000000000", "CD25D20000000000"}),
              ElementsAre("C600140104000000", "8101020000000000", "CDD4180000000000"));
}

TEST(CanopenCobIds, TheSegmentsOfAFirmwareImageAreNotTakenForCommands) {
  Texts image = {"C6501F0100010000"};
  for (unsigned sequence = 1; sequence <= 0x24; ++sequence)
    image.push_back(fmt::format("{:02X}00140105020000", sequence));
  EXPECT_EQ(renumbered(image), image);
  // The node refuses block transfers, and the master falls back.
  EXPECT_THAT(renumbered({"C600140104000000", "2300140105020000"}),
              ElementsAre("C600140104000000", "2300140101020000"));
}

}  // namespace
}  // namespace canroute
