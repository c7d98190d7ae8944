// A DoIP entity whose testers have no connections behind them, for tests and fuzzers.
#pragma once

#include <list>

#include "tests/unit/session_rig.h"
#include "transports/doip/entity.h"

namespace canroute {

struct DoipRig {
  SessionRig& connect() {
    SessionRig& tester = testers.emplace_back(clock);
    tester.session = doip::make_session(tester, entity);
    return tester;
  }
  void run_for(Duration time) { clock.run_until(clock.now() + time); }

  Scheduler clock;
  doip::Entity entity{{.max_testers = 2, .max_size = 1024}, [] { return true; }};
  std::list<SessionRig> testers;
};

}  // namespace canroute
