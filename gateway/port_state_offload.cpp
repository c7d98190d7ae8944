// The part of PortState that serves offloaded routes, whose frames the kernel forwards.
#include "gateway/egress.h"

namespace canroute {

void PortState::set_kernel_role(const KernelBusRole& role, std::vector<KernelFrames::Source> sources) {
  if (!kernel_frames_) kernel_frames_ = std::make_unique<KernelFrames>(*this, *kernel_bus());
  kernel_frames_->set_sources(std::move(sources));
  kernel_role_ = role;
  kernel_role_.observer = kernel_frames_.get();
  update_kernel_role();
}

// The port may delay reading its socket only if no received frame can make the gateway send a frame. Watched signals
// and ids only feed metrics, so they can wait.
void PortState::update_kernel_role() {
  if (!kernel_frames_) return;
  KernelBusRole role = kernel_role_;
  role.may_read_late = role.may_read_late && (role.offloaded_keys || !offloaded_routes_.empty()) && routes_.empty() &&
                       listeners_.empty() && routers_.empty() && latest_signals().size() == watched_signals_.size();
  kernel_frames_->bus().set_role(role);
}

void PortState::catch_up() {
  if (kernel_frames_) kernel_frames_->bus().catch_up({});
}

bool PortState::leave_to_kernel(const Leg& leg, const PortState& source, const Passage& passage,
                                const Handling& handling) {
  if (leg.forwarder == Leg::Forwarder::kGateway || leg.to_index != kernel_bus()->interface_index() ||
      leg.from_index != source.kernel_bus()->interface_index())
    return false;
  kernel_frames_->expect(passage.frame, passage.origin.received, handling, *source.kernel_bus(),
                         leg.forwarder == Leg::Forwarder::kUncertain);
  return true;
}

}  // namespace canroute
