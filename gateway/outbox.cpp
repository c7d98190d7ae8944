#include "gateway/outbox.h"

#include "gateway/gateway.h"

namespace canroute {
namespace {

constexpr Duration kChannelPoll = 10ms;        // How often to retry a channel that another route is using.
constexpr Duration kLongestWaitForTurn = 15s;  // The longest broadcast takes 12.75 s.

}  // namespace

struct Outbox::Job final : j1939::Transfer::Sink {
  void send(const Frame& frame) override {
    Handling handling = dispatch.handling;
    handling.part = &part;
    dispatch.port->offer(frame, dispatch.port->scheduler().now(), handling, dispatch.recipients);
    part.place = MessagePart::Place::kLater;
    frames_sent += 1;
  }
  [[nodiscard]] bool is_busy() const override { return dispatch.port->holds_message(part.serial); }
  [[nodiscard]] bool has_started() const { return frames_sent > 0; }

  Dispatch dispatch;
  MessageBuffer message;
  j1939::Transfer transfer;
  MessagePart part;
  TimePoint queued;
  std::uint64_t frames_sent = 0;
};

Outbox::Outbox(Gateway& gateway, const MultiFrame& settings, OnResult on_result)
    : gateway_(gateway),
      on_result_(std::move(on_result)),
      jobs_(settings.max_sessions),
      timer_(gateway.scheduler(), [this] { advance(); }) {
  open_.reserve(jobs_.size());
  for (Job& job : jobs_) {
    job.message = MessageBuffer(settings.max_message_size);
    unused_.push_back(&job);
  }
}

Outbox::~Outbox() = default;

bool Outbox::send(const Dispatch& dispatch, const LongMessage& message) {
  constexpr std::ptrdiff_t kMaxOfOneSender = 32;
  drop_outdated(dispatch);
  const auto is_of_sender = [&](const Job* job) {
    return job->dispatch.port == dispatch.port && j1939::source(job->dispatch.id) == j1939::source(dispatch.id);
  };
  if (unused_.empty() || std::ranges::count_if(open_, is_of_sender) >= kMaxOfOneSender) return false;
  Job& job = *open_.emplace_back(unused_.back());
  unused_.pop_back();
  job.dispatch = dispatch;
  job.message->assign(message);
  job.transfer.prepare(dispatch.id, *job.message, dispatch.framing);
  job.part = {gateway_.next_message_serial(), dispatch.id};
  job.queued = gateway_.scheduler().now();
  job.frames_sent = 0;
  advance();
  return true;
}

// A message that waits for its channel expires at `max_age` only if a newer message with the same id replaces it.
// Otherwise every message behind a long broadcast would be dropped, even on an idle bus.
void Outbox::drop_outdated(const Dispatch& newer) {
  for (std::size_t i = open_.size(); i-- > 0;) {
    Job& job = *open_[i];
    if (job.has_started() || job.dispatch.port != newer.port || job.dispatch.id != newer.id) continue;
    if (newer.handling.latest_stream != 0 && job.dispatch.handling.latest_stream == newer.handling.latest_stream) {
      finish(job, MessageEvent::kSuperseded);
    } else if (gateway_.scheduler().now() - job.queued > newer.port->plan().queue.max_age) {
      finish(job, MessageEvent::kExpired);
    }
  }
}

void Outbox::try_to_start(Job& job) {
  if (gateway_.channels().claim(*job.dispatch.port, job.transfer.channel(), ChannelClaims::Role::kSender,
                                job.part.serial))
    job.transfer.start(gateway_.scheduler().now(), job);
}

void Outbox::advance() {
  const TimePoint now = gateway_.scheduler().now();
  for (std::size_t i = 0; i < open_.size();) {
    Job& job = *open_[i];
    if (job.has_started() && !job.transfer.result() && job.transfer.due() <= now) job.transfer.step(now, job);
    if (!job.has_started()) try_to_start(job);
    std::optional<MessageEvent> result = job.transfer.result();
    if (!job.has_started() && now - job.queued > kLongestWaitForTurn) result = MessageEvent::kExpired;
    if (result) {
      finish(job, *result);
    } else {
      ++i;
    }
  }
  watch();
}

void Outbox::advance_soon() {
  if (!open_.empty()) timer_.no_later_than(gateway_.scheduler().now());
}

void Outbox::watch() {
  TimePoint due = kNever;
  for (const Job* job : open_)
    due = std::min(due, job->has_started() ? job->transfer.due() : gateway_.scheduler().now() + kChannelPoll);
  due == kNever ? timer_.cancel() : timer_.no_later_than(due);
}

void Outbox::finish(Job& job, MessageEvent result) {
  job.dispatch.port->end_message(job.part.serial, result == MessageEvent::kResent);
  gateway_.channels().release(job.part.serial);
  std::erase(open_, &job);
  unused_.push_back(&job);
  on_result_(result, job.dispatch.cause);
}

std::optional<Outbox::Dispatch> Outbox::take_reply(const ReceivedReply& reply) {
  for (Job* job : open_) {
    if (job->has_started() && job->dispatch.port == &reply.port && job->dispatch.recipients.include(reply.link) &&
        job->transfer.take_reply(j1939::Channel::of(reply.frame), reply.control, gateway_.scheduler().now(), *job)) {
      const Dispatch dispatch = job->dispatch;
      advance();
      return dispatch;
    }
  }
  return std::nullopt;
}

bool Outbox::has(std::uint64_t cause) const {
  return std::ranges::any_of(open_, [cause](const Job* job) { return job->dispatch.cause == cause; });
}

bool Outbox::was_answered(std::uint64_t cause) const {
  return std::ranges::any_of(
      open_, [cause](const Job* job) { return job->dispatch.cause == cause && job->transfer.was_answered(); });
}

std::uint64_t Outbox::frames_to_send() const {
  std::uint64_t frames = 0;
  for (const Job* job : open_) {
    const std::uint64_t packets = packets_for(job->message->size());
    frames += packets + 1 - std::min(job->frames_sent, packets);
  }
  return frames;
}

void Outbox::cut_short(const std::function<bool(const Dispatch&)>& ends, MessageEvent result) {
  for (std::size_t i = open_.size(); i-- > 0;) {
    Job& job = *open_[i];
    if (!ends(job.dispatch)) continue;
    if (job.has_started()) job.transfer.cut_short(job);
    job.dispatch.cause = 0;
    finish(job, job.transfer.result() == MessageEvent::kResent ? MessageEvent::kResent : result);
  }
  watch();
}

}  // namespace canroute
