#include "cli/isotp_peers.h"

#include "can/frame_text.h"
#include "messages/isotp/frames.h"

namespace canroute {

IsoTpPeers::IsoTpPeers(const Plan& plan) {
  for (const IsoTpPlan& entry : plan.isotp) {
    for (const IsoTpSidePlan* side : {&entry.client, &entry.server}) {
      isotp::Settings settings = side->settings;
      settings.block_size = 0;
      settings.separation_time = {};
      const bool is_tester = side == &entry.client;
      for (const auto& [request, response] : side->ecus)
        peers_.push_back({side->port, is_tester ? request : response, is_tester ? response : request, settings});
    }
  }
}

std::optional<std::vector<Frame>> IsoTpPeers::frames_of(std::string_view port, std::string_view text) const {
  const auto parts = split(text, '#');
  std::vector<std::uint8_t> data(parts.back().size() / 2);
  if (parts.size() != 2 || data.size() <= kMaxClassicLength || !read_hex(parts.back(), data)) return std::nullopt;
  Frame start{.len = 1, .data = {data.front()}};
  parse_frame_id(parts.front(), start);
  const auto peer =
      std::ranges::find_if(peers_, [&](const Peer& one) { return one.port == port && one.sends.is_on(start); });
  if (peer == peers_.end()) return std::nullopt;
  return isotp::frames_of(Bytes(data).subspan(peer->sends.header_size()), {peer->settings, peer->sends});
}

void IsoTpPeers::note_sent(std::string_view port, const Frame& frame) {
  const auto peer =
      std::ranges::find_if(peers_, [&](const Peer& one) { return one.port == port && one.hears.is_on(frame); });
  if (peer != peers_.end() && isotp::read_frame(frame, peer->hears).kind == isotp::Pdu::Kind::kFirst)
    replies_.emplace_back(port,
                          isotp::FrameWriter(peer->settings, peer->sends).flow_control(isotp::FlowStatus::kContinue));
}

void IsoTpPeers::finish_transfers(OfflineGateway& offline) {
  while (!replies_.empty() || (offline.gateway().has_transfers() && offline.send_more())) {
    for (; !replies_.empty(); replies_.pop_front()) offline.inject(replies_.front().first, replies_.front().second);
  }
}

}  // namespace canroute
