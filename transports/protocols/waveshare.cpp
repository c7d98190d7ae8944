// The 13-byte frame of Waveshare and USR converters: flags and length, a big-endian id, eight bytes of data.
#include <cstring>

#include "transports/protocols/datagram.h"

namespace canroute {
namespace {

constexpr std::size_t kWaveshareRecordSize = 13;

std::size_t encode_converter(const Frame& frame, RecordBuffer out) {
  out[0] = static_cast<std::uint8_t>((frame.extended ? 0x80U : 0) | (frame.remote ? 0x40U : 0) | frame.len);
  store_big_endian(out.subspan(1), frame.id);
  std::memcpy(&out[5], frame.data.data(), kMaxClassicLength);
  return kWaveshareRecordSize;
}

Record decode_converter(Bytes input, Frame& frame) {
  if (input.size() < kWaveshareRecordSize) return {Record::Status::kIncomplete};
  frame.extended = (input[0] & 0x80U) != 0;
  frame.remote = (input[0] & 0x40U) != 0;
  frame.len = input[0] & 0x3FU;  // Includes the two reserved bits, so that the frame is invalid unless they are zero.
  frame.id = load_big_endian<std::uint32_t>(input.subspan(1));
  if (flaw_of(frame) != nullptr) return {Record::Status::kSkipped, kWaveshareRecordSize};
  std::memcpy(frame.data.data(), &input[5], frame.payload_size());
  return {Record::Status::kFrame, kWaveshareRecordSize};
}

bool may_start_record(Bytes input) {
  std::array<std::uint8_t, kWaveshareRecordSize> padded{};
  std::copy_n(input.begin(), std::min(input.size(), padded.size()), padded.begin());
  Frame frame;
  return decode_converter(padded, frame).status == Record::Status::kFrame;
}

class ConverterSession final : public Session {
 public:
  explicit ConverterSession(SessionHost& host) : host_(host) {}

  void start() override { host_.established(); }

  // The stream has no marker for the start of a record. Guessing the start after a bad record could put invented frames
  // on a bus, so the connection is closed instead.
  std::size_t decode(Bytes input) override {
    Frame frame;
    const Record record = decode_converter(input, frame);
    if (record.status == Record::Status::kFrame) host_.deliver(frame);
    if (record.status != Record::Status::kFrame && !may_start_record(input)) {
      host_.malformed();
      host_.fail(wrong_protocol(input, kWaveshare) + "; a converter must not send registration or heartbeat packets");
    }
    return record.size;
  }

  std::size_t encode(const Frame& frame, TimePoint /*received*/, RecordBuffer out) override {
    return encode_converter(frame, out);
  }

 private:
  SessionHost& host_;
};

}  // namespace

constexpr Protocol kWaveshare = {
    .name = "waveshare",
    .default_port = 20001,
    .can_carry = [](const Frame& frame) { return !frame.fd && frame.long_dlc == 0; },
    .make_session = [](SessionHost& host, bool) -> std::unique_ptr<Session> {
      return std::make_unique<ConverterSession>(host);
    },
    .encode_record = encode_converter,
    .decode_record = decode_converter,
    .datagrams = &kWaveshareDatagrams,
};

}  // namespace canroute
