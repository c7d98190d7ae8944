// Gives the forwarding thread the scheduling that the configuration asks for.
#pragma once

#include <pthread.h>

#include "config/configuration.h"

namespace canroute {

// Throws std::runtime_error, naming the privilege that is missing.
void apply_realtime(const RealtimeSettings& settings, pthread_t forwarding_thread);

}  // namespace canroute
