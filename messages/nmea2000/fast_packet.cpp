#include "messages/nmea2000/fast_packet.h"

namespace canroute::nmea2000 {

Frame fast_packet_frame(std::uint32_t id, std::span<const std::uint8_t> payload, std::uint8_t sequence,
                        std::uint32_t index) {
  Frame frame{.id = id, .len = kMaxClassicLength, .extended = true};
  std::ranges::fill(frame.payload(), 0xFF);
  frame.data[0] = static_cast<std::uint8_t>(std::uint32_t{sequence} << 5U | index);
  if (index == 0) frame.data[1] = static_cast<std::uint8_t>(payload.size());
  const auto room = frame.payload().subspan(index == 0 ? 2 : 1);
  const auto rest = payload.subspan(index == 0 ? 0 : index * kBytesPerPacket - 1);
  std::copy_n(rest.begin(), std::min(rest.size(), room.size()), room.begin());
  return frame;
}

// The list follows the documentation of the canboat project. The last range is for proprietary PGNs.
const std::vector<std::uint32_t>& known_fast_packet_pgns() {
  static const std::vector<std::uint32_t> pgns = [] {
    const std::initializer_list<std::pair<std::uint32_t, std::uint32_t>> ranges = {
        {126208, 126208}, {126464, 126464}, {126720, 126720}, {126983, 126988}, {126996, 126996}, {126998, 126998},
        {127233, 127233}, {127237, 127237}, {127489, 127491}, {127494, 127498}, {127503, 127504}, {127506, 127507},
        {127509, 127514}, {128275, 128275}, {128520, 128520}, {128538, 128538}, {129029, 129029}, {129038, 129041},
        {129044, 129045}, {129284, 129285}, {129301, 129302}, {129538, 129538}, {129540, 129542}, {129545, 129545},
        {129547, 129547}, {129549, 129549}, {129551, 129551}, {129556, 129556}, {129792, 129816}, {130052, 130054},
        {130060, 130061}, {130064, 130074}, {130320, 130324}, {130329, 130330}, {130561, 130575}, {130577, 130578},
        {130580, 130581}, {130583, 130584}, {130586, 130586}, {130816, 131071}};
    std::vector<std::uint32_t> all;
    for (const auto& [first, last] : ranges) {
      for (std::uint32_t pgn = first; pgn <= last; ++pgn) all.push_back(pgn);
    }
    return all;
  }();
  return pgns;
}

}  // namespace canroute::nmea2000
