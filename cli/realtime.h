// Applies the "realtime" settings: CPU affinity and priority of the forwarding thread, and memory locking.
#pragma once

#include <pthread.h>

#include "config/configuration.h"

namespace canroute {

// Throws std::runtime_error, naming the privilege that is missing.
void apply_realtime(const RealtimeSettings& settings, pthread_t forwarding_thread);

}  // namespace canroute
