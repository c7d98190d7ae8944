// The Backlog of one link: its transmit queue, plus the counting of every frame that is sent or dropped from it.
// Private to PortState.
#pragma once

#include <cassert>

#include "gateway/gateway.h"

namespace canroute {

inline void PortState::count_sent(const Queued& queued, TimePoint when) {
  assert(counters_.waiting > 0);
  ++counters_.sent;
  --counters_.waiting;
  if (Latency* latency = queued.handling.latency) {
    const Duration delay = std::max(when - queued.received, Duration::zero());
    latency->record(delay);
    if (queued.handling.deadline > 0ns && delay > queued.handling.deadline) count_missed_deadline(*latency);
  } else {
    resume_messages();  // The frame did not come from a route, so an ISO-TP transfer may be waiting for it.
  }
  note_traffic(queued.frame, when, Sighting::kSent);
}

class PortState::Egress final : public Backlog {
 public:
  Egress(PortState& port, Link& link)
      : port_(port),
        link_(link),
        scheduler_(port.scheduler()),
        id_(port.gateway_.next_link_id()),
        queue_(port.plan().queue, [this](const Queued& queued, DropReason reason) { count_drop(queued, reason); }),
        expiry_timer_(scheduler_, [this] {
          queue_.expire(scheduler_.now());
          watch_expiry();
        }) {
    port_.links_.push_back(this);
    port_.gateway_.wake(port_);
  }

  ~Egress() override {
    queue_.clear(DropReason::kPortDown);
    std::erase(port_.links_, this);
    port_.gateway_.wake(port_);
  }

  [[nodiscard]] std::uint32_t id() const { return id_; }
  [[nodiscard]] Link& link() const { return link_; }
  [[nodiscard]] TokenBucket& ingress_bucket() const { return ingress_bucket_; }

  [[nodiscard]] EgressQueue& queue() { return queue_; }

  void push(const Frame& frame, TimePoint received, const Handling& handling) {
    ++port_.counters_.waiting;
    queue_.push(frame, received, handling);
    wake();
  }

  void pump() {
    if (!std::exchange(awake_, false) || queue_.size() == 0) return;
    if (!link_.transmit(*this) && queue_.size() > 0) queue_.congest();
    port_.counters_.high_water = std::max(port_.counters_.high_water, port_.counters_.waiting);
    watch_expiry();
  }

  [[nodiscard]] std::size_t size() const override { return queue_.size(); }
  [[nodiscard]] bool congested() const override { return queue_.congested(); }
  [[nodiscard]] Duration max_age() const override { return port_.plan().queue.max_age; }
  Outgoing* take() override { return queue_.take(scheduler_.now()); }
  const Outgoing* most_urgent() override { return queue_.most_urgent(); }
  [[nodiscard]] std::uint32_t order_group(const Outgoing& outgoing) const override {
    return static_cast<const Queued&>(outgoing).handling.order_group;
  }
  void put_back(Outgoing& outgoing) override { queue_.put_back(static_cast<Queued&>(outgoing)); }

  void offer(const Frame& frame, TimePoint received) override {
    ++port_.counters_.offered;
    push(frame, received, {});
  }

  void sent(Outgoing& outgoing, TimePoint when) override {
    auto& queued = static_cast<Queued&>(outgoing);
    port_.count_sent(queued, when);
    queue_.sent(queued, when);
  }

  void dropped(Outgoing& outgoing, DropReason reason) override {
    count_drop(static_cast<Queued&>(outgoing), reason);
    queue_.lost(static_cast<Queued&>(outgoing), reason);
  }

  void wake() override {
    if (queue_.size() == 0) return;
    awake_ = true;
    port_.gateway_.wake(port_);
  }

 private:
  void count_drop(const Queued& queued, DropReason reason) {
    assert(port_.counters_.waiting > 0 && !is_on_the_way_in(reason));
    --port_.counters_.waiting;
    port_.count_drop(queued.frame, queued.handling, reason);
  }

  void watch_expiry() {
    if (queue_.size() > 0) expiry_timer_.no_later_than(queue_.next_expiry());
  }

  PortState& port_;
  Link& link_;
  Scheduler& scheduler_;
  std::uint32_t id_;
  EgressQueue queue_;
  Timer expiry_timer_;
  bool awake_ = false;
  mutable TokenBucket ingress_bucket_;
};

}  // namespace canroute
