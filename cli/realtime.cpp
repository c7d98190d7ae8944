#include "cli/realtime.h"

#include <fmt/core.h>
#include <sched.h>
#include <sys/mman.h>

#include "transports/io/descriptor.h"

namespace canroute {

void apply_realtime(const RealtimeSettings& settings, pthread_t forwarding_thread) {
  const auto require = [](int error, std::string_view key, std::string_view advice) {
    if (error != 0)
      throw std::runtime_error(fmt::format("cannot apply realtime '{}': {}; {}", key, error_text(error), advice));
  };
  if (!settings.cpus.empty()) {
    cpu_set_t cpus{};
    for (const unsigned cpu : settings.cpus) CPU_SET(cpu, &cpus);
    require(pthread_setaffinity_np(forwarding_thread, sizeof cpus, &cpus), "cpus",
            "name a processor that this process may use; processors are numbered from 0");
  }
  if (settings.priority) {
    const sched_param parameter{*settings.priority};
    require(pthread_setschedparam(forwarding_thread, SCHED_FIFO, &parameter), "priority",
            "grant CAP_SYS_NICE, or raise the rtprio limit (LimitRTPRIO= under systemd)");
  }
  // MCL_ONFAULT locks pages only when they are used. Without it, every queue and thread stack would be fully resident.
  if (settings.lock_memory) {
    require(mlockall(MCL_CURRENT | MCL_FUTURE | MCL_ONFAULT) == 0 ? 0 : errno, "lock_memory",
            "grant CAP_IPC_LOCK, or raise the memlock limit (LimitMEMLOCK=infinity under systemd)");
  }
}

}  // namespace canroute
