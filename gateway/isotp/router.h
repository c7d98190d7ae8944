// Routes diagnostic messages for the "isotp" entries that lead to one set of ECUs.
//
// The router terminates ISO-TP on both sides. It first receives a message and sends the flow control for it
// (router_in.cpp). When the message is complete, the entry's rules run on it. The message then waits for its turn and
// is sent as fast as the other side's flow control allows (router_out.cpp). Between a request and its response, an
// Exchange remembers the tester, and the router sends it "response pending" if needed (router_exchanges.cpp).
//
// Callbacks from ports update the state and arm the router's single timer. Messages are sent later, in advance(), so
// that a port's queue is never re-entered from its own callback. The router is constructed on the control thread and
// used on the forwarding thread, where it does not allocate. A step costs O(open transfers + ECUs).
#pragma once

#include <deque>

#include "gateway/isotp/transfers.h"

namespace canroute {

class IsoTpRouter {
 public:
  IsoTpRouter(Gateway& gateway, std::vector<IsoTpPlan> plans);
  static std::string fingerprint_of(const std::vector<IsoTpPlan>& plans);

  [[nodiscard]] const std::string& name() const { return entries_.front().name(); }
  [[nodiscard]] const std::string& fingerprint() const { return fingerprint_; }
  [[nodiscard]] LatestSignals latest_signals() const;
  void add_snapshots(std::vector<RouteSnapshot>& routes) const;

  // Each entry takes over the counters of the predecessor's entry with the same name.
  void inherit(const IsoTpRouter& predecessor);
  // Looks up the ports by name. Call again after each reload.
  void connect();
  void start();
  // Accepts no more messages. Messages that are being sent continue until they would need flow control.
  void stop_rules();
  void stop();
  // Null if the router has no entry of this name.
  RouteSwitch* find_switch(std::string_view entry);
  void port_changed(const PortState& port);
  [[nodiscard]] std::size_t messages_to_send() const { return outgoing_.size(); }

  // Returns false if no entry takes the frame, although it has an id that the router listens for.
  bool take_frame(const PortState& port, const Frame& frame, std::uint32_t link, TimePoint origin);
  Reception take_message(const PortState& port, TaggedId address, Bytes request, std::uint32_t link);
  // Call when frames have left a transmit queue, or a connection can accept data again.
  void note_room();
  [[nodiscard]] bool reaches_an_ecu(const PortState& client) const;

 private:
  // An address that the router listens on, and what the frames on that address are.
  struct Listener {
    enum class Role : std::uint8_t { kRequests, kFunctionalRequests, kResponses, kLocalTester };
    Role role = Role::kRequests;
    isotp::Address address;
    IsoTpEntry* entry = nullptr;
    std::size_t ecu = 0;
  };
  using Failure = isotp::Failure;

  [[nodiscard]] TimePoint now() const;
  EcuState& ecu_of(const IsoTpEntry& entry, std::size_t ecu);
  EcuState& ecu_of(const Exchange& exchange) { return ecu_of(*exchange.tester.entry, exchange.ecu); }
  Transfer* open(const Exchange& exchange, bool is_request);
  void advance();
  void advance_by(TimePoint due) { timer_.no_later_than(due); }
  // Aborts both the receiving and the sending of a transfer, and releases it. `side` is where the fault lies.
  void fail(Transfer& transfer, const IsoTpSide& side, Failure failure);

  // In router_in.cpp.
  void take_from_tester(const Listener& listener, const isotp::Pdu& pdu, std::uint32_t link);
  Reception take_whole_request(const Listener& listener, Bytes request, std::uint32_t link);
  void take_from_ecu(const Listener& listener, const isotp::Pdu& pdu, std::uint32_t link);
  Transfer* find_incoming(const Listener& listener, std::uint32_t link);
  void begin_message(const Exchange& exchange, bool is_request, const isotp::Pdu& pdu, std::uint32_t link);
  void continue_message(Transfer& transfer, const isotp::Pdu& pdu);
  void try_cut_through(Transfer& transfer);
  bool send_flow_control(Transfer& transfer);
  void advance_incoming(Transfer& transfer);
  void stop_receiving(Transfer& transfer);
  void judge(Transfer& transfer);
  void pass(Transfer& transfer);

  // In router_out.cpp.
  void enqueue(Transfer& transfer);
  static Duration reply_delay(const Exchange& exchange);
  bool respond(const Exchange& exchange, Bytes response, Duration delay = {});
  void respond_negatively(const Exchange& exchange, std::uint8_t code, Duration delay = {});
  bool take_flow_control(const Listener& listener, const isotp::Pdu& pdu, std::uint32_t link);
  void advance_outgoing(Transfer& transfer);
  bool has_its_turn(Transfer& transfer);
  bool shares_an_ecu(const Transfer& a, const Transfer& b);
  void send_frames(Transfer& transfer);
  void send_whole(Transfer& transfer);
  void stop_sending(Transfer& transfer, bool is_whole);

  // In router_exchanges.cpp.
  template <typename Visit>
  void for_each_ecu(const Transfer& request, Visit visit) {
    const std::size_t end = request.for_all_ecus ? request.entry().plan().server.ecus.size() : request.exchange.ecu + 1;
    for (std::size_t ecu = request.exchange.ecu; ecu < end; ++ecu) visit(ecu_of(request.entry(), ecu), ecu);
  }
  void open_exchange(const Transfer& request);
  void note_delivered(const Transfer& request);
  void note_response(Transfer& response, bool reaches_tester);
  void give_up(Exchange exchange, Failure failure);
  void keep_waiting(Exchange& exchange, bool is_response_coming);
  void advance_exchange(EcuState& ecu);

  Gateway& gateway_;
  std::string fingerprint_;
  std::deque<IsoTpEntry> entries_;
  std::vector<EcuState> ecus_;
  std::map<const IsoTpEntry*, std::vector<std::size_t>> ecus_of_entry_;
  std::multimap<std::pair<const PortState*, TaggedId>, Listener> listeners_;
  TransferPool pool_;
  std::vector<Transfer*> incoming_;
  std::vector<Transfer*> outgoing_;   // In the order in which they became ready to send.
  const Exchange* judged_ = nullptr;  // The exchange whose message the rules are running on.
  bool is_closing_ = false;
  Timer timer_;
};

}  // namespace canroute
