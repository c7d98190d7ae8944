// Implements KernelGateway over rtnetlink.
//
// A job's signature is stored in a modification that has no effect: "OR the id with 0". The operand of a modification
// is a whole frame, and the kernel keeps and lists its unused data bytes, which hold the signature. can-gw's own job
// ids (CGW_MOD_UID) are not used, because adding a job with an id that another program uses would overwrite that
// program's job.
#include <fmt/core.h>
#include <linux/can/gw.h>
#include <linux/rtnetlink.h>
#include <net/if.h>
#include <sys/un.h>

#include <set>

#include "text/byte_order.h"
#include "text/text.h"
#include "transports/io/descriptor.h"
#include "transports/kernel_gateway.h"
#include "transports/socketcan/netlink.h"

namespace canroute {
namespace {

constexpr std::string_view kSignatureStart = "canrt";  // Followed by the owner number and the job number.
constexpr std::size_t kOwnerPlace = kSignatureStart.size();
constexpr std::string_view kDetourPrefix = "crgw";

struct ListedJob {
  std::uint8_t owner = 0;
  KernelGateway::JobNumber number = 0;
  int from = 0;
  int to = 0;
  KernelGateway::Counters counters{};
  std::vector<std::uint8_t> definition;  // The netlink payload that removes this job.
};

// Takes ownership of an owner number. Returns an invalid descriptor if a running process has that number.
Descriptor lock_owner(unsigned owner) {
  Descriptor lock(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0));
  sockaddr_un address{.sun_family = AF_UNIX};
  const std::size_t length = fmt::format("canroute-can-gw-{}", owner).copy(&address.sun_path[1], 32);
  const auto size = static_cast<socklen_t>(offsetof(sockaddr_un, sun_path) + 1 + length);
  return bind(lock.get(), reinterpret_cast<const sockaddr*>(&address), size) == 0 ? std::move(lock) : Descriptor();
}

std::string detour_prefix(unsigned owner) { return fmt::format("{}{}-", kDetourPrefix, owner); }

std::vector<std::uint8_t> payload_of(const nlmsghdr* message) {
  const auto* start = static_cast<const std::uint8_t*>(mnl_nlmsg_get_payload(message));
  return {start, start + mnl_nlmsg_get_payload_len(message)};
}

// Returns nothing for a job without our signature, and for the IP routes that a kernel without can-gw lists instead.
std::optional<ListedJob> read_job(const nlmsghdr* message) {
  if (static_cast<const rtcanmsg*>(mnl_nlmsg_get_payload(message))->can_family != AF_CAN) return std::nullopt;
  ListedJob job;
  bool is_signed = false;
  for_each_attribute_of<rtcanmsg>(message, [&](int type, const nlattr* attribute) {
    if (type == CGW_SRC_IF) job.from = payload_as<int>(attribute);
    if (type == CGW_DST_IF) job.to = payload_as<int>(attribute);
    if (type == CGW_HANDLED) job.counters[0] = payload_as<std::uint32_t>(attribute);
    if (type == CGW_DROPPED) job.counters[1] = payload_as<std::uint32_t>(attribute);
    if (type == CGW_DELETED) job.counters[2] = payload_as<std::uint32_t>(attribute);
    if (type != CGW_MOD_OR && type != CGW_FDMOD_OR) return;
    const auto operand = payload_as<can_frame>(attribute);
    const Bytes data(operand.data);
    is_signed = operand.can_id == 0 && std::ranges::equal(data.first(kOwnerPlace), kSignatureStart);
    job.owner = data[kOwnerPlace];
    job.number = load_big_endian<std::uint16_t>(data.subspan(kOwnerPlace + 1));
  });
  // Skip a job without interfaces, because a request to remove it would remove every job.
  if (!is_signed || job.from == 0 || job.to == 0) return std::nullopt;
  job.definition = payload_of(message);
  return job;
}

// Adds one modification to a job. `type` is the attribute for classic frames, and is converted if `fd` is set. The
// attribute holds a classic or FD frame as operand, followed by `parts`: the mask of the fields to modify.
void put_operation(nlmsghdr* request, int type, bool fd, const canfd_frame& operand, unsigned parts) {
  if (parts == 0) return;
  std::array<std::uint8_t, CGW_FDMODATTR_LEN> bytes{};
  const std::size_t size = fd ? CANFD_MTU : CAN_MTU;
  std::memcpy(bytes.data(), &operand, size);
  bytes[size] = static_cast<std::uint8_t>(parts);
  mnl_attr_put(request, static_cast<std::uint16_t>(fd ? type - CGW_MOD_AND + CGW_FDMOD_AND : type), size + 1,
               bytes.data());
}

void put_changes(nlmsghdr* request, const KernelJob& job) {
  const auto parts = [](std::uint32_t id_bits, const auto& data_bits) {
    const bool changes_data = std::ranges::any_of(data_bits, [](std::uint8_t bits) { return bits != 0; });
    return (id_bits != 0 ? unsigned{CGW_MOD_ID} : 0U) | (changes_data ? unsigned{CGW_MOD_DATA} : 0U);
  };
  canfd_frame keep{.can_id = ~job.id_clear};
  std::ranges::transform(job.payload.clear, &keep.data[0], std::bit_not<>());
  put_operation(request, CGW_MOD_AND, job.fd, keep, parts(job.id_clear, job.payload.clear));
  canfd_frame flip{.can_id = job.id_flip};
  std::ranges::copy(job.payload.flip, &flip.data[0]);
  put_operation(request, CGW_MOD_XOR, job.fd, flip, parts(job.id_flip, job.payload.flip));
  if (job.payload.length) put_operation(request, CGW_MOD_SET, job.fd, {.len = *job.payload.length}, CGW_MOD_LEN);
}

class CanGw final : public KernelGateway {
 public:
  ~CanGw() override {
    for (const auto& [number, definition] : jobs_) remove_job(definition);
    for (const auto& [index, detour] : detours_) links_.remove(detour.name);
  }

  // Probes by adding a job without interfaces. The kernel checks for can-gw and for the privilege first, and then
  // refuses the job with ENODEV or EINVAL.
  std::string obstacle() override {
    const int error = socket_.exchange(begin(RTM_NEWROUTE, NLM_F_ACK, 0));
    if (error == ENODEV || error == EINVAL) return "";
    if (error == EPERM) return "the process may not add can-gw jobs; grant CAP_NET_ADMIN";
    if (error == EOPNOTSUPP) return "the kernel's can-gw is not loaded; run 'modprobe can-gw'";
    return "can-gw does not answer: " + error_text(error);
  }

  JobNumber add(const KernelJob& job, int from, int to) override {
    canfd_frame signature{};
    std::ranges::copy(kSignatureStart, &signature.data[0]);
    signature.data[kOwnerPlace] = owner();
    while (jobs_.contains(++last_number_)) {
    }
    store_big_endian(std::span(signature.data).subspan(kOwnerPlace + 1), last_number_);

    // The echo flag lets our socket see the frames that the job sends. The hop limit stops other jobs from forwarding
    // those frames again.
    nlmsghdr* request =
        begin(RTM_NEWROUTE, NLM_F_ACK, CGW_FLAGS_CAN_ECHO | CGW_FLAGS_CAN_IIF_TX_OK | (job.fd ? CGW_FLAGS_CAN_FD : 0));
    mnl_attr_put_u8(request, CGW_LIM_HOPS, 1);
    mnl_attr_put_u32(request, CGW_SRC_IF, from);
    mnl_attr_put_u32(request, CGW_DST_IF, to);
    const can_filter filter{job.id, job.mask};
    mnl_attr_put(request, CGW_FILTER, sizeof filter, &filter);
    put_operation(request, CGW_MOD_OR, job.fd, signature, CGW_MOD_ID);
    put_changes(request, job);
    std::vector<std::uint8_t> definition = payload_of(request);
    if (const int error = socket_.exchange(request); error != 0)
      throw std::runtime_error("can-gw refuses a job: " + error_text(error));
    jobs_[last_number_] = std::move(definition);
    return last_number_;
  }

  void remove(JobNumber job) override {
    if (const auto entry = jobs_.extract(job)) remove_job(entry.mapped());
  }

  std::map<JobNumber, Counters> list() override {
    std::map<JobNumber, Counters> own;
    if (jobs_.empty()) return own;
    for (const ListedJob& job : signed_jobs()) {
      if (job.owner == owner_) own[job.number] = job.counters;
    }
    for (auto& [index, detour] : detours_)
      detour.is_whole = std::ranges::all_of(detour.jobs, [&](JobNumber job) { return own.contains(job); });
    return own;
  }

  int add_detour(int to) override {
    Detour detour{detour_prefix(owner()) + std::to_string(to)};
    int error = links_.create_vcan(detour.name);
    if (error == 0) error = links_.set_up(detour.name, true);
    const auto index = static_cast<int>(if_nametoindex(detour.name.c_str()));
    if (error != 0 || index == 0) {
      throw std::runtime_error(fmt::format("cannot create the interface {}: {}{}", detour.name, error_text(error),
                                           error == EOPNOTSUPP ? "; run 'modprobe vcan'" : ""));
    }
    Detour& added = detours_[index] = std::move(detour);
    try {
      for (const bool fd : {false, true}) added.jobs.push_back(add({.fd = fd}, index, to));
    } catch (const std::runtime_error&) {
      remove_detour(index);
      throw;
    }
    return index;
  }

  void remove_detour(int detour) override {
    const auto entry = detours_.extract(detour);
    if (!entry) return;
    for (const JobNumber job : entry.mapped().jobs) remove(job);
    links_.remove(entry.mapped().name);
  }

  [[nodiscard]] bool is_whole(int detour) const override { return detours_.at(detour).is_whole; }

  bool remove_leftovers(Journal& journal) override {
    std::set<unsigned> owners;
    for (const ListedJob& job : signed_jobs()) owners.insert(job.owner);
    for (const auto& [name, owner] : detour_interfaces()) owners.insert(owner);
    std::size_t removed = 0;
    int error = 0;
    for (const unsigned owner : owners) {
      const Descriptor lock = lock_owner(owner);
      if (!lock) continue;
      // List the jobs again now that we hold the lock, since the owner may still have been running at the first
      // listing.
      for (const ListedJob& job : signed_jobs()) {
        if (job.owner == owner && error == 0 && (error = remove_job(job.definition)) == 0) ++removed;
      }
      for (const auto& [name, its_owner] : detour_interfaces()) {
        if (its_owner == owner) links_.remove(name);
      }
    }
    if (removed > 0)
      journal.info(fmt::format("removed {} that a killed canroute had left", counted(removed, "can-gw job")));
    if (error != 0) {
      journal.warn(
          fmt::format("can-gw jobs of a killed canroute still forward frames, and cannot be removed: {}; run 'canroute "
                      "clean-up' as root",
                      error_text(error)));
    }
    return error == 0;
  }

 private:
  struct Detour {
    std::string name;
    std::vector<JobNumber> jobs;
    bool is_whole = true;
  };

  std::uint8_t owner() {
    for (unsigned owner = 0; !lock_ && owner <= UINT8_MAX; ++owner) {
      lock_ = lock_owner(owner);
      owner_ = static_cast<std::uint8_t>(owner);
    }
    if (!lock_) throw std::runtime_error("cannot bind the abstract socket that marks our can-gw jobs: " + error_text());
    return owner_;
  }

  nlmsghdr* begin(std::uint16_t type, std::uint16_t flags, int job_flags) {
    nlmsghdr* request = socket_.begin(type, flags, sizeof(rtcanmsg));
    *static_cast<rtcanmsg*>(mnl_nlmsg_get_payload(request)) = {AF_CAN, CGW_TYPE_CAN_CAN,
                                                               static_cast<std::uint16_t>(job_flags)};
    return request;
  }

  int remove_job(Bytes definition) {
    nlmsghdr* request = socket_.begin(RTM_DELROUTE, NLM_F_ACK, definition.size());
    std::memcpy(mnl_nlmsg_get_payload(request), definition.data(), definition.size());
    return socket_.exchange(request);
  }

  std::vector<ListedJob> signed_jobs() {
    std::vector<ListedJob> jobs;
    socket_.exchange(begin(RTM_GETROUTE, NLM_F_DUMP, 0), [&](const nlmsghdr* message) {
      if (auto job = read_job(message)) jobs.push_back(std::move(*job));
    });
    return jobs;
  }

  // The name and the owner number of every detour interface.
  std::map<std::string, unsigned> detour_interfaces() {
    std::map<std::string, unsigned> found;
    socket_.exchange(socket_.begin(RTM_GETLINK, NLM_F_DUMP, sizeof(ifinfomsg)), [&](const nlmsghdr* message) {
      for_each_attribute_of<ifinfomsg>(message, [&](int type, const nlattr* attribute) {
        const std::string_view name = type == IFLA_IFNAME ? mnl_attr_get_str(attribute) : "";
        if (!name.starts_with(kDetourPrefix)) return;
        const auto parts = split(name.substr(kDetourPrefix.size()), '-');
        const auto owner = to_integer<std::uint8_t>(parts.front());
        if (owner && parts.size() == 2 && all_digits(parts.back())) found.emplace(name, *owner);
      });
    });
    return found;
  }

  NetlinkSocket socket_;
  Netlink links_;
  Descriptor lock_;
  std::uint8_t owner_ = 0;
  JobNumber last_number_ = 0;
  std::map<JobNumber, std::vector<std::uint8_t>> jobs_;
  std::map<int, Detour> detours_;
};

}  // namespace

std::unique_ptr<KernelGateway> open_kernel_gateway() { return std::make_unique<CanGw>(); }

}  // namespace canroute
