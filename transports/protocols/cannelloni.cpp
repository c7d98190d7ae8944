// cannelloni's frame record, and its TCP stream: a greeting from each side, then bare records.
#include <cstring>

#include "transports/protocols/datagram.h"

namespace canroute {
namespace {

constexpr std::string_view kGreeting = "CANNELLONIv1";
constexpr std::uint8_t kFdBit = 0x80;

std::size_t encode_cannelloni(const Frame& frame, RecordBuffer out) {
  store_big_endian(out, linux_id(frame));
  out[4] = frame.len | (frame.fd ? kFdBit : 0);
  out[5] = frame.fd_flags | kFdf;
  const std::size_t head = frame.fd ? 6 : 5;
  // Copying a fixed size is faster, and the buffer always has room for it.
  std::memcpy(&out[head], frame.data.data(), frame.fd ? kMaxFdLength : kMaxClassicLength);
  return head + frame.payload_size();
}

Record decode_cannelloni(Bytes input, Frame& frame) {
  if (input.size() < 5) return {Record::Status::kIncomplete};
  set_linux_id(frame, load_big_endian<std::uint32_t>(input));
  frame.fd = (input[4] & kFdBit) != 0;
  frame.len = input[4] & 0x7FU;
  if (frame.len > (frame.fd ? kMaxFdLength : kMaxClassicLength)) return {Record::Status::kUnframed};
  const std::size_t head = frame.fd ? 6 : 5;
  const std::size_t size = head + frame.payload_size();
  if (input.size() < size) return {Record::Status::kIncomplete};
  if (frame.fd) frame.fd_flags = input[5] & (kBrs | kEsi | kFdf);
  std::memcpy(frame.data.data(), input.data() + head, frame.payload_size());
  return {frame.error || flaw_of(frame) != nullptr ? Record::Status::kSkipped : Record::Status::kFrame, size};
}

class CannelloniSession final : public Session {
 public:
  explicit CannelloniSession(SessionHost& host) : host_(host) {}

  void start() override { host_.write(kGreeting); }

  std::size_t decode(Bytes input) override {
    if (!greeted_) return decode_greeting(input);
    Frame frame;
    const Record record = decode_cannelloni(input, frame);
    if (record.status == Record::Status::kFrame) host_.deliver(frame);
    if (record.status == Record::Status::kSkipped || record.status == Record::Status::kUnframed) host_.malformed();
    if (record.status == Record::Status::kUnframed) {
      host_.fail("it sent a frame with an invalid length, so the rest of the stream cannot be decoded");
    }
    return record.size;
  }

  std::size_t encode(const Frame& frame, TimePoint /*received*/, RecordBuffer out) override {
    return encode_cannelloni(frame, out);
  }

 private:
  std::size_t decode_greeting(Bytes input) {
    if (!kGreeting.starts_with(text_of(input).substr(0, kGreeting.size()))) {
      host_.fail(wrong_protocol(input, kCannelloni));
      return 0;
    }
    if (input.size() < kGreeting.size()) return 0;
    greeted_ = true;
    host_.established();
    return kGreeting.size();
  }

  SessionHost& host_;
  bool greeted_ = false;
};

}  // namespace

constexpr Protocol kCannelloni = {
    .name = "cannelloni",
    .default_port = 20000,
    .can_carry = [](const Frame& frame) { return frame.long_dlc == 0; },
    .make_session = [](SessionHost& host, bool) -> std::unique_ptr<Session> {
      return std::make_unique<CannelloniSession>(host);
    },
    .encode_record = encode_cannelloni,
    .decode_record = decode_cannelloni,
    .datagrams = &kCannelloniDatagrams,
    .numbers_datagrams = true,
};

}  // namespace canroute
