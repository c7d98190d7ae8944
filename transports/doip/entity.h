// What the connections of one DoIP port share: its identity, and which tester address each connection has activated.
// It owns no socket and no clock. Forwarding thread.
#pragma once

#include "transports/doip/messages.h"
#include "transports/protocols/protocol.h"

namespace canroute::doip {

struct EntitySettings {
  Identity identity;
  std::vector<std::pair<std::uint32_t, std::uint32_t>> testers;  // Ranges of logical addresses; empty for all.
  std::size_t max_testers = 16;
  std::size_t max_size = std::size_t{64} << 10U;
  Duration idle_timeout = 5min;  // T_TCP_General_Inactivity.
};

class TesterSession;

struct Entity {
  EntitySettings settings;
  std::function<bool()> is_ready;
  std::vector<TesterSession*> active;   // Their routing is activated.
  std::vector<TesterSession*> waiting;  // For the result of alive checks.

  [[nodiscard]] EntityStatus status() const {
    return {settings.max_testers, active.size(), settings.max_size, is_ready()};
  }
};

// The entity must outlive the session. A session allocates only when it is made.
std::unique_ptr<Session> make_session(SessionHost& host, Entity& entity);

}  // namespace canroute::doip
