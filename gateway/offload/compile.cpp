#include "gateway/offload/compile.h"

#include <fmt/core.h>

#include "can/frame_text.h"
#include "rules/idle_host.h"

namespace canroute {
namespace {

constexpr std::uint32_t kRemoteBit = linux_id({.remote = true});
constexpr std::uint32_t kErrorBit = linux_id({.error = true});
// The actions that can be offloaded. All are stateless, and each bit that a payload action writes depends only on the
// same input bit and on the frame's length.
constexpr std::array<std::string_view, 6> kIdActions = {"set_id", "shift_id",   "replace_id",
                                                        "xor_id", "set_format", "set_j1939"};
constexpr std::array<std::string_view, 9> kPayloadActions = {"forward", "drop",     "set_data", "and",       "or",
                                                             "xor",     "set_byte", "set_bits", "set_length"};
// A job's filter can test only the id and which of these kinds a frame is.
constexpr std::array<Frame, 3> kKinds = {Frame{}, Frame{.remote = true}, Frame{.fd = true}};

bool changes_id(const Step& step) { return std::ranges::count(kIdActions, step.name) > 0; }

[[noreturn]] void refuse_size() {
  throw BadInput(
      fmt::format("the route needs more than {} can-gw jobs; match ids with masks, or with ranges that "
                  "start at a multiple of a large power of two",
                  kMaxJobsOfRoute));
}

void require_plain(const Match& match) {
  if (!match.data.empty() || !match.signals.empty()) throw BadInput("can-gw cannot match a frame's data");
  if (!match.lengths.all()) throw BadInput("can-gw cannot match a frame's length");
  if (match.brs) throw BadInput("can-gw cannot match 'brs'");
  std::ranges::for_each(match.excluded, require_plain);
}

void require_plain(const RulePlan& rule) {
  require_plain(rule.match);
  if (rule.latest) throw BadInput("'latest' needs the gateway's queue");
  for (const Step& step : rule.actions.steps()) {
    if (changes_id(step) || std::ranges::count(kPayloadActions, step.name) > 0) continue;
    const std::string_view name = step.name.substr(step.name.find(' ') + 1);  // "verify checksum" becomes "checksum".
    throw BadInput(fmt::format("can-gw has nothing that does what '{}' does", name));
  }
}

IdSet ids_matched(const Match& match, const Frame& kind, std::uint16_t source) {
  if (match.remote.value_or(kind.remote) != kind.remote || match.fd.value_or(kind.fd) != kind.fd ||
      (!match.sources.empty() && std::ranges::count(match.sources, source) == 0))
    return {};
  IdSet ids = match.ids;
  for (const Match& other : match.excluded) ids = ids.without(ids_matched(other, kind, source));
  return ids;
}

// The change that a job makes to each id in `ids`: (id & ~clear) ^ flip.
struct IdChange {
  IdPattern ids;
  std::uint32_t clear = 0;
  std::uint32_t flip = 0;

  [[nodiscard]] TaggedId of(TaggedId id) const { return (id & ~clear) ^ flip; }
  [[nodiscard]] IdPattern result() const { return {of(ids.value) & (ids.mask | clear), ids.mask | clear}; }
};

class RuleSampler {
 public:
  explicit RuleSampler(const RulePlan& rule) : steps_(rule.actions.steps()) {}

  // Appends the rule's effect on `ids` to `changes`, splitting `ids` until one IdChange describes each part.
  void add_id_changes(IdPattern ids, std::vector<IdChange>& changes) {
    IdChange whole{ids};
    for (const Step& step : steps_) {
      if (!changes_id(step)) continue;
      const IdPattern before = whole.result();
      const TaggedId lowest = id_after(step, before.value);
      IdChange own{before, ~before.mask & ~(lowest ^ id_after(step, before.last()))};
      own.flip = lowest ^ before.value;
      if (const std::uint32_t bit = bit_to_split_at(step, own); bit != 0) {
        add_id_changes({ids.value, ids.mask | bit}, changes);
        return add_id_changes({ids.value | bit, ids.mask | bit}, changes);
      }
      whole = {ids, whole.clear | own.clear, own.of(whole.flip)};
    }
    Frame highest;
    highest.set_tagged_id(whole.result().last());
    if (flaw_of(highest) != nullptr) refuse_id(ids.last());
    if (changes.size() == kMaxJobsOfRoute) refuse_size();
    changes.push_back(whole);
  }

  // The rule's effect on the payload. Empty if the rule forwards no frame of this kind.
  std::optional<PayloadChange> payload_change(const Frame& kind) {
    const std::size_t longest = kind.fd ? kMaxFdLength : kMaxClassicLength;
    const auto of_zeros = payload_after(sample(kind, longest, 0));
    const auto of_ones = payload_after(sample(kind, longest, 0xFF));
    const auto of_nothing = payload_after(sample(kind, 0, 0));
    std::optional<PayloadChange> change;
    if (of_zeros && of_ones) {
      change.emplace();
      if (of_nothing && of_nothing->len == of_zeros->len) change->length = of_zeros->len;
      for (std::size_t i = 0; i < of_zeros->payload_size(); ++i) {
        change->clear[i] = static_cast<std::uint8_t>(~(of_zeros->data[i] ^ of_ones->data[i]));
        change->flip[i] = of_zeros->data[i];
      }
    }
    for (std::size_t length = longest + 1; length-- > 0;) {
      if (agrees(change, kind, length)) continue;
      throw BadInput(
          fmt::format("can-gw cannot look at a frame's length, and the rule treats a frame of {} differently from a "
                      "longer one; 'set_data', 'and', 'or' and 'xor' suit every length",
                      counted(length, "byte")));
    }
    return change;
  }

 private:
  [[noreturn]] static void refuse_id(TaggedId id) {
    throw BadInput(
        fmt::format("the rule's actions make no legal id of {}; leave such ids out of its 'match'", id_text(id)));
  }

  TaggedId id_after(const Step& step, TaggedId id) {
    Frame frame;
    frame.set_tagged_id(id);
    Passage passage{frame, frame, {}, host_};
    if (step.action->apply(passage) != Outcome::kForwarded) refuse_id(id);
    return passage.frame.tagged_id();
  }

  // Returns 0 if `change` describes the step exactly. Otherwise returns an unmasked id bit to split at: the lowest that
  // affects other bits. Carries, and the test for a J1939 broadcast, are monotonic in each bit, so it is enough to
  // probe the neighbours of the lowest and the highest id.
  std::uint32_t bit_to_split_at(const Step& step, const IdChange& change) {
    const std::uint32_t open = ~change.ids.mask;
    bool fits = true;
    for (std::uint32_t bit = 1; bit != 0; bit <<= 1U) {
      if ((open & bit) == 0) continue;
      for (const TaggedId id : {change.ids.value, change.ids.last()}) {
        const TaggedId result = id_after(step, id);
        const TaggedId of_neighbour = id_after(step, id ^ bit);
        if (((result ^ of_neighbour) & ~bit) != 0) return bit;
        fits = fits && result == change.of(id) && of_neighbour == change.of(id ^ bit);
      }
    }
    return fits ? 0 : std::bit_floor(open);
  }

  static Frame sample(Frame kind, std::size_t length, std::uint8_t byte) {
    kind.len = static_cast<std::uint8_t>(length);
    std::ranges::fill(kind.payload(), byte);
    return kind;
  }

  std::optional<Frame> payload_after(const Frame& frame) {
    Passage passage{frame, frame, {}, host_};
    for (const Step& step : steps_) {
      if (!changes_id(step) && step.action->apply(passage) != Outcome::kForwarded) return std::nullopt;
    }
    return flaw_of(passage.frame) == nullptr ? std::optional(passage.frame) : std::nullopt;
  }

  // Whether `change` gives the same result as the rule for frames of this length. In the kernel the bytes beyond a
  // frame's length are undefined, so the result must not depend on them.
  bool agrees(const std::optional<PayloadChange>& change, const Frame& kind, std::size_t length) {
    for (const std::uint8_t byte : {std::uint8_t{0}, std::uint8_t{0xFF}}) {
      const auto ours = payload_after(sample(kind, length, byte));
      if (ours.has_value() != change.has_value()) return false;
      if (!ours || !change) continue;
      if (ours->len != change->length.value_or(length)) return false;
      for (std::size_t i = 0; i < ours->payload_size(); ++i) {
        if ((i >= length && change->clear[i] != 0xFF) ||
            ours->data[i] != ((byte & ~change->clear[i]) ^ change->flip[i]))
          return false;
      }
    }
    return true;
  }

  const std::vector<Step>& steps_;
  IdleHost host_;
};

class JobCompiler {
 public:
  explicit JobCompiler(std::uint16_t source) : source_(source) {}

  void add_rule(const RulePlan& rule) {
    require_plain(rule);
    RuleSampler sampler(rule);
    const std::size_t first_job = result_.jobs.size();
    for (std::size_t kind = 0; kind < kKinds.size(); ++kind) {
      const IdSet ids = ids_matched(rule.match, kKinds[kind], source_);
      const auto payload = ids.empty() ? std::nullopt : sampler.payload_change(kKinds[kind]);
      std::vector<IdChange> changes;
      for (const IdPattern& pattern : ids.patterns()) {
        const IdSet rest = payload ? IdSet(pattern).without(taken_[kind]) : IdSet();
        for (const IdPattern& part : rest.patterns()) sampler.add_id_changes(part, changes);
        taken_[kind].add(IdSet(pattern));
      }
      for (const IdChange& change : changes)
        add_job(kKinds[kind], change, payload.value_or(PayloadChange{}), first_job);
    }
  }

  OffloadedSource finish() { return std::move(result_); }

 private:
  // A remote frame has no payload, so it can share the job of the rule's data frames.
  void add_job(const Frame& kind, const IdChange& change, const PayloadChange& payload, std::size_t first_job) {
    const std::uint32_t mask = (change.ids.mask | kRemoteBit) & ~kErrorBit;
    for (KernelJob& job : std::span(result_.jobs).subspan(kind.remote ? first_job : result_.jobs.size())) {
      if (job.id != change.ids.value || job.mask != mask) continue;
      job.mask &= ~kRemoteBit;
      return;
    }
    if (result_.jobs.size() == kMaxJobsOfRoute) refuse_size();
    result_.jobs.push_back(
        {change.ids.value | (kind.remote ? kRemoteBit : 0), mask, kind.fd, change.clear, change.flip, payload});
    result_.incoming.add(IdSet(change.ids));
    result_.outgoing.add(IdSet(change.result()));
  }

  std::uint16_t source_;
  std::array<IdSet, kKinds.size()> taken_;
  OffloadedSource result_;
};

}  // namespace

OffloadedSource compile_for_kernel(const RoutePlan& route, std::uint16_t source) {
  JobCompiler compiler(source);
  for (std::size_t rule = 0; rule < route.rules.size(); ++rule) {
    try {
      compiler.add_rule(route.rules[rule]);
    } catch (const BadInput& reason) {
      throw NotOffloadable(rule, reason.what());
    }
  }
  return compiler.finish();
}

}  // namespace canroute
