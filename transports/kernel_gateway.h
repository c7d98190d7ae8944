// Controls can-gw, the kernel's own CAN gateway, which forwards the routes that have `offload`. A forwarding rule in
// can-gw is called a job. Control thread; every call may block.
//
// Jobs outlive the process that added them, so we must be able to recognise those that a killed canroute left behind.
// Each of our jobs therefore carries a signature with an owner number. A process owns a number by binding an abstract
// Unix socket whose name contains it. Like the jobs, that socket belongs to the network namespace, but the kernel
// closes it when the process ends. A signed job whose socket name is free is a leftover. An unsigned job is not ours.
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

// One can-gw job, without its interfaces. Ids are in the kernel's format; see linux_id().
struct KernelJob {
  std::uint32_t id = 0;
  std::uint32_t mask = 0;
  bool fd = false;  // A job takes either classic or FD frames.
  std::uint32_t id_clear = 0;
  std::uint32_t id_flip = 0;
  PayloadChange payload;
};

// The counters of a job, named as `cangw -L` shows them.
inline constexpr std::array<std::string_view, 3> kJobResultNames = {"handled", "dropped", "deleted"};

class KernelGateway {
 public:
  using JobNumber = std::uint16_t;
  using Counters = std::array<std::uint32_t, kJobResultNames.size()>;  // The counters wrap around.

  // Removes every job and detour that this object has added.
  virtual ~KernelGateway() = default;

  // Why no job can be added, and what to do about that. Empty if jobs can be added.
  virtual std::string obstacle() = 0;
  // `from` and `to` are interface indexes. Throws std::runtime_error.
  virtual JobNumber add(const KernelJob& job, int from, int to) = 0;
  virtual void remove(JobNumber job) = 0;
  // The counters of our jobs that still exist. The kernel removes a job when either of its interfaces is removed.
  virtual std::map<JobNumber, Counters> list() = 0;

  // can-gw also forwards the frames that local programs write to a job's source interface, including ours. It skips
  // them only if another job has forwarded them there. So we write through a detour: a vcan whose jobs forward
  // everything to the interface `to`. Our other jobs then leave those frames alone. Returns the index of the vcan.
  // Throws std::runtime_error.
  virtual int add_detour(int to) = 0;
  virtual void remove_detour(int detour) = 0;
  // Whether all the jobs of the detour still existed at the last call of list().
  [[nodiscard]] virtual bool is_whole(int detour) const = 0;

  // Removes the jobs and detours of processes that no longer run. Returns false if a job could not be removed.
  virtual bool remove_leftovers(Journal& journal) = 0;
};

// Throws std::runtime_error.
std::unique_ptr<KernelGateway> open_kernel_gateway();

}  // namespace canroute
