#include "transports/protocols/trailer.h"

#include <algorithm>
#include <bit>

namespace canroute {
namespace {

constexpr std::string_view kTrailerMark = "CRv1";
constexpr std::uint8_t kTimesMark = 'T';
constexpr std::size_t kStampSize = 8;
constexpr unsigned kAgeBits = 11;
constexpr Duration kLongestAge = 24h;

// Rejects times above 2^61 ns, which is about 70 years. No real clock gets there, and sums of smaller times cannot
// overflow.
std::optional<Duration> read_time(Bytes bytes) {
  const auto nanoseconds = load_big_endian<std::uint64_t>(bytes);
  return nanoseconds >> 61U == 0 ? std::optional(Duration(nanoseconds)) : std::nullopt;
}

}  // namespace

std::optional<Trailer> Trailer::read(Bytes bytes) {
  if (bytes.size() < kLeastSize || !text_of(bytes).starts_with(kTrailerMark) || bytes[4] > 2) return std::nullopt;
  Trailer trailer{static_cast<Kind>(bytes[4]), load_big_endian<std::uint32_t>(bytes.subspan(5)),
                  load_big_endian<std::uint32_t>(bytes.subspan(9))};
  bytes = bytes.subspan(kLeastSize);
  if (trailer.kind != Kind::kFrames) {
    if (bytes.size() < kStampSize) return std::nullopt;
    trailer.stamp = load_big_endian<std::uint64_t>(bytes);
    bytes = bytes.subspan(kStampSize);
  }
  const bool is_pong = trailer.kind == Kind::kPong;
  if (bytes.size() < kTimesSize + (is_pong ? kStampSize : 0) || bytes[0] != kTimesMark) return trailer;
  const auto sent = read_time(bytes.subspan(1));
  const auto ping_arrival = is_pong ? read_time(bytes.subspan(kTimesSize)) : 0ns;
  if (sent && ping_arrival) trailer.times = {*sent, load_big_endian<std::uint32_t>(bytes.subspan(9)), *ping_arrival};
  if (trailer.kind == Kind::kFrames) trailer.ages = bytes.subspan(kTimesSize);
  return trailer;
}

std::size_t Trailer::write(std::span<std::uint8_t> out) const {
  std::ranges::copy(bytes_of(kTrailerMark), out.begin());
  std::size_t size = kTrailerMark.size();
  const auto add = [&](auto value) {
    store_big_endian(out.subspan(size), value);
    size += sizeof value;
  };
  add(static_cast<std::uint8_t>(kind));
  add(session);
  add(number);
  if (kind != Kind::kFrames) add(stamp);
  if (!times) return size;
  add(kTimesMark);
  add(static_cast<std::uint64_t>(times->sent.count()));
  add(times->number_on_path);
  if (kind == Kind::kPong) add(static_cast<std::uint64_t>(times->ping_arrival.count()));
  return size;
}

void Trailer::write_age(std::span<std::uint8_t> out, Duration age) {
  auto digits = static_cast<std::uint64_t>(
      std::chrono::ceil<std::chrono::microseconds>(std::clamp(age, 0ns, kLongestAge)).count());
  unsigned exponent = 0;
  for (; digits >> kAgeBits != 0; ++exponent) digits = (digits + 1) / 2;
  store_big_endian(out, static_cast<std::uint16_t>(exponent << kAgeBits | digits));
}

Duration Trailer::age_of(std::size_t frame) const {
  const unsigned code = load_big_endian<std::uint16_t>(ages.subspan(frame * kAgeSize));
  return std::chrono::microseconds(std::uint64_t{code & ((1U << kAgeBits) - 1)} << (code >> kAgeBits));
}

}  // namespace canroute
