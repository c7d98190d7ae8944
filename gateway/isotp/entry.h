// The run-time state of one "isotp" entry: its rules, counters and log lines. IsoTpRouter moves the messages.
// Constructed on the control thread and used on the forwarding thread, where only log lines and scripts allocate.
#pragma once

#include "gateway/isotp/side.h"
#include "gateway/route_switch.h"

namespace canroute {

// Which connection a message belongs to, as the rules see it.
struct IsoTpSubject {
  bool is_request = true;
  std::size_t ecu = 0;  // Index into the entry's list of ECUs.
  bool functional = false;
  bool for_all_ecus = false;  // A functional request that is forwarded as one frame, which every ECU receives.
};

class IsoTpEntry final : private RuleHost, private Journal {
 public:
  struct Verdict {
    Outcome outcome = Outcome::kFiltered;
    Bytes message;  // After the actions. Valid until the next call of judge().
    std::optional<std::uint8_t> refuse_with;
    bool answered = false;  // A script has replied to the message.
  };
  // Sends a response that a script has made. Returns false if there is no room for the response.
  using OnReply = std::function<bool(Bytes)>;

  IsoTpEntry(Gateway& gateway, IsoTpPlan plan, OnReply on_reply);

  [[nodiscard]] const IsoTpPlan& plan() const { return plan_; }
  [[nodiscard]] const std::string& name() const { return plan_.route.name; }
  [[nodiscard]] std::size_t max_size() const { return plan_.route.max_diagnostic_size; }
  [[nodiscard]] const IsoTpSide& client() const { return client_; }
  [[nodiscard]] const IsoTpSide& server() const { return server_; }
  [[nodiscard]] RouteSnapshot snapshot() const;

  void inherit(const IsoTpEntry& predecessor);
  RouteSwitch& route_switch() { return switch_; }
  void connect();
  void start();
  void stop();
  void port_changed(const PortState& port);

  // Runs the rules on a whole message, and logs a refusal.
  Verdict judge(const IsoTpSubject& subject, std::span<std::uint8_t> message);
  // For `cut_through`: whether the first `received` bytes already show that the rules pass the message unchanged.
  bool passes_early(const IsoTpSubject& subject, Bytes message, std::size_t received);

  void count(RequestResult result) { ++isotp_.requests[static_cast<std::size_t>(result)]; }
  void count(ResponseResult result) { ++isotp_.responses[static_cast<std::size_t>(result)]; }
  void count_frames(Outcome outcome, std::uint64_t frames) {
    counters_.outcomes[static_cast<std::size_t>(outcome)] += frames;
  }
  void count_flow_control() { ++isotp_.flow_control_frames; }
  void record_response_time(Duration time) { isotp_.response_time.record(time); }
  // Counts and logs a failure.
  void report(const IsoTpSide& side, std::size_t ecu, isotp::Failure failure);
  // Adds a line to the output of `canroute explain`.
  void note(std::string_view text) const;

 private:
  static constexpr std::uint32_t kNoRule = UINT32_MAX;

  Scheduler& scheduler() override;
  Journal& journal() override { return *this; }
  void write(Severity severity, std::string text) override;
  [[nodiscard]] std::string_view source_name(const Origin& origin) const override;
  void count(Incident incident) override { ++counters_.incidents[static_cast<std::size_t>(incident)]; }
  void send_on(const Passage& /*passage*/) override { count(Incident::kGenerationFailed); }
  void send_back(const Passage& passage) override;
  bool send_to(std::string_view port, const Passage& passage) override;
  std::optional<bool> switch_route(std::string_view route, std::optional<bool> on) override;

  [[nodiscard]] Frame head_of(const IsoTpSubject& subject) const;
  [[nodiscard]] std::uint32_t find_rule(const IsoTpSubject& subject, std::size_t ecu, Bytes message) const;
  Outcome run_rule(Passage& passage);
  void log_refusal(const IsoTpSubject& subject, const Passage& passage, Outcome outcome);

  Gateway& gateway_;
  IsoTpPlan plan_;
  IsoTpSide client_{plan_.client, IsoTpRole::kClient};
  IsoTpSide server_{plan_.server, IsoTpRole::kServer};
  RouteSwitch switch_{plan_.route.starts_on};
  OnReply on_reply_;
  std::shared_ptr<const RouteOutline> outline_;
  std::size_t decisive_bytes_ = 1;  // No rule matches on more than this many leading bytes.
  MessageBuffer result_;
  std::vector<std::uint32_t> rules_run_;
  const IsoTpSubject* subject_ = nullptr;  // Set only while the rules run.
  bool answered_ = false;
  RouteCounters counters_;
  IsoTpCounters isotp_;
  std::vector<std::uint64_t> rule_hits_;
  TokenBucket refusal_log_limit_;
  TokenBucket failure_log_limit_;
};

}  // namespace canroute
