// The kernel's own gateway, can-gw, to which a route with `offload` is handed. Control thread; every call may block.
//
// Each job that we add carries a signature with the number of its owner. A process owns a number while it holds an
// abstract socket of that name. Like the jobs, such a socket belongs to the network namespace, but it goes with the
// process. So the jobs of a killed process can be told from those of a running one, and from everybody else's.
#pragma once

#include <map>
#include <memory>
#include <optional>
#include <string>

#include "can/frame.h"
#include "text/journal.h"

namespace canroute {

// Turns each byte of a payload into (byte & ~clear) ^ flip.
struct PayloadChange {
  std::array<std::uint8_t, kMaxFdLength> clear{};
  std::array<std::uint8_t, kMaxFdLength> flip{};
  std::optional<std::uint8_t> length;
  bool operator==(const PayloadChange&) const = default;
};

// One can-gw job, without its interfaces. Ids are as linux_id() gives them.
struct KernelJob {
  std::uint32_t id = 0;
  std::uint32_t mask = 0;
  bool fd = false;  // A job takes either classic or FD frames.
  std::uint32_t id_clear = 0;
  std::uint32_t id_flip = 0;
  PayloadChange payload;
};

// As `cangw -L` shows them.
inline constexpr std::array<std::string_view, 3> kJobResultNames = {"handled", "dropped", "deleted"};

class KernelGateway {
 public:
  using JobNumber = std::uint16_t;
  using Counters = std::array<std::uint32_t, kJobResultNames.size()>;  // They wrap.

  // Removes all that it has added.
  virtual ~KernelGateway() = default;

  // Why no job can be added, and what to do about that. Empty if jobs can be added.
  virtual std::string obstacle() = 0;
  // Takes interface indexes. Throws std::runtime_error.
  virtual JobNumber add(const KernelJob& job, int from, int to) = 0;
  virtual void remove(JobNumber job) = 0;
  // Those of our jobs that still exist. The kernel removes a job together with either of its interfaces.
  virtual std::map<JobNumber, Counters> list() = 0;

  // can-gw also takes the frames that programs write to its source, unless another job has forwarded them there. A
  // detour is a vcan whose jobs forward everything to one interface, so what we write to it escapes our other jobs.
  // Returns the index of the vcan. Throws std::runtime_error.
  virtual int add_detour(int to) = 0;
  virtual void remove_detour(int detour) = 0;
  // As of the last list().
  [[nodiscard]] virtual bool is_whole(int detour) const = 0;

  // Removes the jobs and detours of processes that no longer run. False if some had to stay.
  virtual bool remove_leftovers(Journal& journal) = 0;
};

// Throws std::runtime_error.
std::unique_ptr<KernelGateway> open_kernel_gateway();

}  // namespace canroute
