// A RuleHost for running actions outside a gateway. It sends nothing and logs nothing.
#pragma once

#include "rules/action.h"

namespace canroute {

class IdleHost final : public RuleHost, private Journal {
 public:
  Scheduler& scheduler() override { return scheduler_; }
  Journal& journal() override { return *this; }
  [[nodiscard]] std::string_view source_name(const Origin& /*origin*/) const override { return {}; }
  void count(Incident /*incident*/) override {}
  void send_on(const Passage& /*passage*/) override {}
  void send_back(const Passage& /*passage*/) override {}
  bool send_to(std::string_view /*port*/, const Passage& /*passage*/) override { return true; }

 private:
  void write(Severity /*severity*/, std::string /*text*/) override {}
  Scheduler scheduler_;
};

}  // namespace canroute
