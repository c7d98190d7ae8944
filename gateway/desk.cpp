#include "gateway/desk.h"

namespace canroute {

Desk::Desk(Plan plan, TimePoint start, Journal& journal, OnSent on_sent)
    : scheduler_(start), gateway_(scheduler_, journal) {
  gateway_.install(gateway_.prepare(std::move(plan), {}, [&](const PortPlan& port) {
    auto stand_in = std::make_unique<DeskPort>(
        port.traits(), [on_sent, name = port.name](const Frame& frame, TimePoint when) { on_sent(name, frame, when); });
    ports_[port.name] = stand_in.get();
    return stand_in;
  }));
}

void Desk::inject(std::string_view port, const Frame& frame) {
  scheduler_.run_due();
  ports_.find(port)->second->inject(frame);
  scheduler_.run_due();
}

void Desk::finish() {
  scheduler_.run_due();
  gateway_.stop_routing();
  while (gateway_.waiting() > 0 && scheduler_.next_due() != kNever) scheduler_.run_until(scheduler_.next_due());
}

}  // namespace canroute
