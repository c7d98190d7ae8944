// The life cycle of an IsoTpRouter, and the timer that drives its transfers.
#include "gateway/isotp/router.h"

#include <set>

#include "gateway/gateway.h"

namespace canroute {
namespace {

// Enough for a burst of short requests, and for a response from every ECU at once.
constexpr std::size_t kTransfersAtLeast = 512;
constexpr std::size_t kTransfersPerEcu = 2;

TransferPool pool_for(const std::vector<IsoTpPlan>& plans) {
  std::size_t transfers = kTransfersAtLeast;
  std::size_t buffers = 0;
  std::size_t buffer_size = 0;
  for (const IsoTpPlan& plan : plans) {
    transfers += kTransfersPerEcu * plan.server.ecus.size();
    buffers += plan.max_transfers;
    buffer_size = std::max(buffer_size, plan.route.max_diagnostic_size);
  }
  return {transfers, buffers, buffer_size};
}

// Calls `visit` for each transfer in `list`. `visit` may append to the list, and may remove the transfer it was given.
template <typename Visit>
void for_each_transfer(const std::vector<Transfer*>& list, Visit visit) {
  for (std::size_t i = 0; i < list.size();) {
    const std::uint64_t serial = list[i]->serial;
    visit(*list[i]);
    if (i < list.size() && list[i]->serial == serial) ++i;
  }
}

}  // namespace

IsoTpRouter::IsoTpRouter(Gateway& gateway, std::vector<IsoTpPlan> plans)
    : gateway_(gateway),
      fingerprint_(fingerprint_of(plans)),
      pool_(pool_for(plans)),
      timer_(gateway.scheduler(), [this] { advance(); }) {
  incoming_.reserve(pool_.capacity());
  outgoing_.reserve(pool_.capacity());
  for (IsoTpPlan& plan : plans) {
    IsoTpEntry& entry = entries_.emplace_back(gateway, std::move(plan), [this](Bytes response) {
      return respond(*judged_, response, reply_delay(*judged_));
    });
    const IsoTpSidePlan& server = entry.plan().server;
    for (std::size_t place = 0; place < server.ecus.size(); ++place) {
      const auto same = std::ranges::find_if(ecus_, [&](const EcuState& ecu) {
        const IsoTpSidePlan& known = ecu.unasked.tester.entry->plan().server;
        return known.port == server.port && known.ecus[ecu.unasked.ecu] == server.ecus[place];
      });
      ecus_of_entry_[&entry].push_back(static_cast<std::size_t>(same - ecus_.begin()));
      if (same == ecus_.end()) ecus_.push_back({.unasked = {.tester = {&entry}, .ecu = place}});
    }
  }
}

std::string IsoTpRouter::fingerprint_of(const std::vector<IsoTpPlan>& plans) {
  std::string fingerprint;
  for (const IsoTpPlan& plan : plans) fingerprint += plan.route.name + plan.route.fingerprint;
  return fingerprint;
}

TimePoint IsoTpRouter::now() const { return gateway_.scheduler().now(); }

EcuState& IsoTpRouter::ecu_of(const IsoTpEntry& entry, std::size_t ecu) {
  return ecus_[ecus_of_entry_.at(&entry)[ecu]];
}

Transfer* IsoTpRouter::open(const Exchange& exchange, bool is_request) {
  Transfer* transfer = pool_.open(exchange, is_request);
  if (transfer == nullptr) return nullptr;
  transfer->serial = gateway_.next_message_serial();
  if (is_request) transfer->exchange.serial = transfer->serial;
  return transfer;
}

LatestSignals IsoTpRouter::latest_signals() const {
  LatestSignals signals;
  for (const IsoTpEntry& entry : entries_) std::ranges::copy(entry.plan().route.latest, std::back_inserter(signals));
  return signals;
}

void IsoTpRouter::add_snapshots(std::vector<RouteSnapshot>& routes) const {
  for (const IsoTpEntry& entry : entries_) routes.push_back(entry.snapshot());
}

void IsoTpRouter::inherit(const IsoTpRouter& predecessor) {
  for (IsoTpEntry& entry : entries_) {
    const auto old = std::ranges::find(predecessor.entries_, entry.name(), &IsoTpEntry::name);
    if (old != predecessor.entries_.end()) entry.inherit(*old);
  }
}

void IsoTpRouter::connect() {
  listeners_.clear();
  std::map<PortState*, std::set<TaggedId>> ids;
  for (IsoTpEntry& entry : entries_) {
    entry.connect();
    const auto listen = [&](const IsoTpSide& side, Listener::Role role, const isotp::Address& address,
                            std::size_t ecu) {
      listeners_.emplace(std::pair(&side.port(), address.id), Listener{role, address, &entry, ecu});
      ids[&side.port()].insert(address.id);
    };
    const IsoTpPlan& plan = entry.plan();
    if (plan.client.functional) listen(entry.client(), Listener::Role::kFunctionalRequests, *plan.client.functional, 0);
    for (std::size_t ecu = 0; ecu < plan.server.ecus.size(); ++ecu) {
      listen(entry.client(), Listener::Role::kRequests, plan.client.ecus[ecu].request, ecu);
      if (plan.server.functional) listen(entry.server(), Listener::Role::kLocalTester, *plan.server.functional, ecu);
      if (ecu_of(entry, ecu).unasked.tester.entry != &entry) continue;
      listen(entry.server(), Listener::Role::kResponses, plan.server.ecus[ecu].response, ecu);
      listen(entry.server(), Listener::Role::kLocalTester, plan.server.ecus[ecu].request, ecu);
    }
    ids[&entry.server().port()];
  }
  for (const auto& [port, its_ids] : ids) port->add_listener(*this, {its_ids.begin(), its_ids.end()});
  note_room();  // A port that a transfer was using may have been replaced.
}

void IsoTpRouter::start() {
  for (IsoTpEntry& entry : entries_) entry.start();
}

void IsoTpRouter::stop_rules() {
  is_closing_ = true;
  for (IsoTpEntry& entry : entries_) entry.stop();
  while (!incoming_.empty()) fail(*incoming_.back(), incoming_.back()->source(), Failure::kInterrupted);
  note_room();
}

void IsoTpRouter::stop() {
  stop_rules();
  while (!outgoing_.empty()) fail(*outgoing_.back(), outgoing_.back()->target(), Failure::kInterrupted);
  timer_.cancel();
}

RouteSwitch* IsoTpRouter::find_switch(std::string_view entry) {
  const auto found = std::ranges::find(entries_, entry, &IsoTpEntry::name);
  return found != entries_.end() ? &found->route_switch() : nullptr;
}

void IsoTpRouter::port_changed(const PortState& port) {
  for (IsoTpEntry& entry : entries_) entry.port_changed(port);
}

bool IsoTpRouter::reaches_an_ecu(const PortState& client) const {
  return std::ranges::any_of(entries_, [&](const IsoTpEntry& entry) {
    return &entry.client().port() == &client && entry.server().port().is_up();
  });
}

// If a link accepts every frame immediately, a long transfer could run to its end in one turn of the event loop. Arming
// the timer 1 ns ahead makes the loop read its sockets first, so urgent frames get in between the transfer's frames.
void IsoTpRouter::note_room() {
  if (!incoming_.empty() || !outgoing_.empty()) advance_by(now() + 1ns);
}

void IsoTpRouter::advance() {
  for (EcuState& ecu : ecus_) advance_exchange(ecu);
  for_each_transfer(incoming_, [this](Transfer& transfer) { advance_incoming(transfer); });
  for_each_transfer(outgoing_, [this](Transfer& transfer) { advance_outgoing(transfer); });
}

void IsoTpRouter::fail(Transfer& transfer, const IsoTpSide& side, Failure failure) {
  transfer.entry().report(side, transfer.exchange.ecu, failure);
  transfer.entry().count_frames(Outcome::kIncomplete, transfer.frames_received);
  if (transfer.receiver) stop_receiving(transfer);
  if (transfer.is_outgoing) stop_sending(transfer, false);
  const Exchange exchange = transfer.exchange;
  const bool concerns_tester = transfer.is_request || side.role() == IsoTpRole::kServer;
  if (transfer.is_request) {
    for_each_ecu(transfer, [&](EcuState& ecu, std::size_t /*place*/) {
      if (ecu.current && ecu.current->serial == exchange.serial) ecu.current->is_open = false;
    });
  }
  pool_.close(transfer);
  if (concerns_tester && failure != Failure::kRestarted) give_up(exchange, failure);
  advance_by(now());
}

}  // namespace canroute
