// A backlog that only notes what a link says of its frames.
#pragma once

#include "tests/unit/rig.h"

namespace canroute {

struct Ledger final : Backlog {
  [[nodiscard]] std::size_t size() const override { return 0; }
  [[nodiscard]] bool congested() const override { return false; }
  [[nodiscard]] Duration max_age() const override { return age_limit; }
  const Outgoing* most_urgent() override { return nullptr; }
  [[nodiscard]] std::uint32_t order_group(const Outgoing& outgoing) const override { return outgoing.frame.data[7]; }
  Outgoing* take() override { return nullptr; }
  void put_back(Outgoing& /*outgoing*/) override {}
  void offer(const Frame& /*frame*/, TimePoint /*received*/) override {}
  void wake() override {}
  void sent(Outgoing& outgoing, TimePoint /*when*/) override { entries.push_back("sent " + to_text(outgoing.frame)); }
  void dropped(Outgoing& outgoing, DropReason reason) override {
    entries.push_back(std::string(kDropReasonNames[static_cast<std::size_t>(reason)]) + " " + to_text(outgoing.frame));
  }
  Duration age_limit = 100ms;
  Texts entries;
};

}  // namespace canroute
