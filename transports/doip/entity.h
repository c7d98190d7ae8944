// What the connections of one DoIP port share: its identity, and which tester address each connection has activated.
// It owns no socket and no clock. Forwarding thread.
#pragma once

#include "transports/doip/messages.h"
#include "transports/protocols/protocol.h"

namespace canroute::doip {

struct EntitySettings {
  Identity identity;
  // The allowed ranges of logical addresses. Empty allows all.
  std::vector<std::pair<std::uint32_t, std::uint32_t>> testers;
  std::size_t max_testers = 16;
  std::size_t max_size = std::size_t{64} << 10U;
  Duration idle_timeout = 5min;  // T_TCP_General_Inactivity.
};

class TesterSession;

struct Entity {
  EntitySettings settings;
  std::function<bool()> is_ready;
  std::vector<TesterSession*> active;   // Sessions whose routing is activated.
  std::vector<TesterSession*> waiting;  // Sessions whose activation waits for alive checks of other sessions.

  [[nodiscard]] EntityStatus status() const {
    return {settings.max_testers, active.size(), settings.max_size, is_ready()};
  }
};

// The entity must outlive the session. A session allocates only when it is constructed.
std::unique_ptr<Session> make_session(SessionHost& host, Entity& entity);

}  // namespace canroute::doip
