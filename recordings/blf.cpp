// After its header, a BLF file is a sequence of objects, each of which starts with "LOBJ", its size and its type.
// Nearly all of them are containers. The uncompressed content of all containers forms a second sequence of objects,
// which are the frames; one of these can span two containers. After damage, reading resumes at the next "LOBJ". Every
// number is little-endian.
#include "recordings/blf.h"

#include <fmt/core.h>

#include <utility>

#include "recordings/fields.h"

namespace canroute {
namespace {

constexpr std::string_view kObjectSignature = "LOBJ";
constexpr std::size_t kObjectHeadSize = 16;
constexpr std::size_t kMaxPadding = 7;

enum BlfType : std::uint32_t {
  kBlfMessage = 1,
  kBlfError = 2,
  kBlfContainer = 10,
  kBlfErrorExtended = 73,
  kBlfMessage2 = 86,
  kBlfFdMessage = 100,
  kBlfFdMessage64 = 101,
  kBlfFdError64 = 104,
  kBlfRestorePoints = 115,
  kBlfXlFrame = 139,
};

Bytes blf_part(Bytes bytes, std::size_t offset, std::size_t size) {
  if (offset > bytes.size() || size > bytes.size() - offset) throw BadInput("the object is too short for its type");
  return bytes.subspan(offset, size);
}

template <typename Integer>
Integer blf_field(Bytes bytes, std::size_t offset) {
  return load_little_endian<Integer>(blf_part(bytes, offset, sizeof(Integer)));
}

// The size of the object that starts at `bytes`, or empty if none does. Needs at least kObjectHeadSize bytes.
std::optional<std::size_t> blf_object_size(Bytes bytes) {
  const auto size = blf_field<std::uint32_t>(bytes, 8);
  if (!text_of(bytes).starts_with(kObjectSignature) || size < kObjectHeadSize || size > kMaxLogRecordSize)
    return std::nullopt;
  return size;
}

// How far it is to the next signature, or to the last three bytes, which may be the start of one.
std::size_t distance_to_object(Bytes bytes) {
  return std::min(text_of(bytes).find(kObjectSignature, 1), bytes.size() - (kObjectSignature.size() - 1));
}

void set_blf_id(Frame& frame, std::uint32_t id) { set_checked_id(frame, id & kMaxExtendedId, is_extended(id)); }

void set_blf_length(Frame& frame, unsigned dlc, std::size_t valid_bytes) {
  if (!frame.fd) return set_classic_dlc(frame, dlc);
  if (valid_bytes > kMaxFdLength) throw BadInput("an FD frame holds at most 64 bytes");
  frame.len = static_cast<std::uint8_t>(valid_bytes);
}

// The two older kinds of message start alike: channel, flags, DLC and id.
Frame blf_message(Bytes body, bool has_fd_fields) {
  Frame frame;
  const unsigned fd_flags = has_fd_fields ? blf_field<std::uint8_t>(body, 13) : 0;
  frame.fd = (fd_flags & 1U) != 0;
  frame.remote = !frame.fd && (blf_field<std::uint8_t>(body, 2) & 0x80U) != 0;
  if (frame.fd) frame.fd_flags = fd_flags >> 1U & (kBrs | kEsi);
  set_blf_id(frame, blf_field<std::uint32_t>(body, 4));
  set_blf_length(frame, blf_field<std::uint8_t>(body, 3), has_fd_fields ? blf_field<std::uint8_t>(body, 14) : 0);
  std::ranges::copy(blf_part(body, has_fd_fields ? 20 : 8, frame.payload_size()), frame.data.begin());
  return frame;
}

Frame blf_message_64(Bytes object, std::size_t head_size) {
  constexpr std::size_t kDataOffset = 40;
  const Bytes body = object.subspan(head_size);
  Frame frame;
  const auto flags = blf_field<std::uint32_t>(body, 12);
  frame.fd = (flags & 0x1000U) != 0;
  frame.remote = !frame.fd && (flags & 0x10U) != 0;
  if (frame.fd) frame.fd_flags = flags >> 13U & (kBrs | kEsi);
  set_blf_id(frame, blf_field<std::uint32_t>(body, 4));
  set_blf_length(frame, blf_field<std::uint8_t>(body, 1), blf_field<std::uint8_t>(body, 2));
  // Some loggers store fewer bytes than they declare. Vector's tools and python-can read the rest as zeros.
  const std::size_t extension = blf_field<std::uint8_t>(body, 35);
  const std::size_t end = extension != 0 ? std::min(extension, object.size()) : object.size();
  const std::size_t stored = end - std::min(end, head_size + kDataOffset);
  std::ranges::copy(blf_part(body, kDataOffset, std::min(stored, frame.payload_size())), frame.data.begin());
  return frame;
}

class BlfReader final : public FrameReader {
 public:
  BlfReader(ByteStream& bytes, ExpansionLimit& expansion, LogRemarks& remarks)
      : bytes_(bytes), expansion_(expansion), remarks_(remarks) {
    constexpr std::size_t kKnownHeaderSize = 72;
    const Bytes header = bytes_.peek(kKnownHeaderSize);
    const std::size_t size = header.size() < kKnownHeaderSize ? 0 : blf_field<std::uint32_t>(header, 4);
    if (size < kKnownHeaderSize || size > kMaxLogRecordSize || bytes_.peek(size).size() < size)
      throw UnreadableLog("the header of this BLF file is damaged or cut off");
    read_header(bytes_.peek(size));
    bytes_.skip(size);
  }

  std::optional<LoggedFrame> next() override {
    while (true) {
      const Bytes object = take_object();
      if (object.empty() && !read_container()) return std::nullopt;
      if (object.empty()) continue;
      ++objects_;
      if (auto logged = frame_of(object)) return logged;
    }
  }

  [[nodiscard]] std::string_view unit() const override { return "object"; }
  [[nodiscard]] std::size_t position() const override { return objects_; }

 private:
  void read_header(Bytes header) {
    file_size_ = blf_field<std::uint64_t>(header, 16);
    const auto part = [&](std::size_t index) { return blf_field<std::uint16_t>(header, 40 + 2 * index); };
    const auto start =
        CivilTime{part(0), part(1), part(3), part(4), part(5), 1s * part(6) + 1ms * part(7)}.since_1970();
    remarks_.has_unknown_date = !start && part(0) != 0;
    start_ = start.value_or(0ns);
  }

  // The next object in `content_`. Empty if `content_` does not hold a complete object.
  Bytes take_object() {
    while (content_.size() - place_ >= kObjectHeadSize) {
      const Bytes rest = Bytes(content_).subspan(place_);
      if (const auto size = blf_object_size(rest)) {
        if (*size > rest.size()) return {};
        place_ += *size;
        skipped_ = 0;
        is_searching_ = false;
        return rest.first(*size);
      }
      const std::size_t distance = distance_to_object(rest);
      place_ += distance;
      skipped_ += distance;
      if (skipped_ > kMaxPadding && !std::exchange(is_searching_, true))
        throw BadInput("the data after this object is damaged, and was skipped up to the next intact object");
    }
    return {};
  }

  // Call after damage: an object that starts in `content_` cannot be completed with data from beyond the damage.
  void drop_content() {
    content_.clear();
    place_ = 0;
    is_searching_ = true;
  }

  void find_container() {
    const std::uint64_t start = bytes_.offset();
    bool only_nuls = true;
    for (Bytes bytes; (bytes = bytes_.peek(kObjectHeadSize)).size() >= kObjectHeadSize && !blf_object_size(bytes);) {
      const std::size_t distance = distance_to_object(bytes);
      only_nuls = only_nuls && text_of(bytes.first(distance)).find_first_not_of('\0') == std::string_view::npos;
      bytes_.skip(distance);
      check_skipped_size(bytes_.offset() - start);
    }
    const std::uint64_t size = bytes_.offset() - start;
    if (size <= kMaxPadding) return;
    drop_content();
    if (only_nuls) throw LogGap(fmt::format("skipped {} NUL bytes, as a power cut leaves them", size));
    throw BadInput(fmt::format("skipped {} damaged bytes", size));
  }

  // Appends the next container's data to `content_`. Returns false at the end of the file.
  bool read_container() {
    if (ended_) return false;
    content_.erase(content_.begin(), content_.begin() + static_cast<std::ptrdiff_t>(std::exchange(place_, 0)));
    find_container();
    const Bytes head = bytes_.peek(kObjectHeadSize);
    if (head.size() < kObjectHeadSize) {
      ended_ = true;
      if (!is_cut_ && content_.size() <= kMaxPadding && !text_of(head).starts_with('L') &&
          bytes_.offset() + head.size() + kMaxPadding >= file_size_) {
        return false;
      }
      throw LogGap("the file is cut off");
    }
    const std::size_t size = blf_object_size(head).value_or(kObjectHeadSize);
    const Bytes available = bytes_.peek(size);
    is_cut_ = available.size() < size;
    const Bytes object = available.first(std::min(size, available.size()));
    bytes_.skip(object.size());
    try {
      unpack(object);
    } catch (const BadInput&) {
      drop_content();
      throw;
    }
    return true;
  }

  void unpack(Bytes object) {
    constexpr std::size_t kContentOffset = 32;
    constexpr std::uint16_t kStored = 0;
    constexpr std::uint16_t kDeflated = 2;
    if (blf_field<std::uint32_t>(object, 12) != kBlfContainer) {
      content_.insert(content_.end(), object.begin(), object.end());
      return;
    }
    if (is_cut_ && object.size() < kContentOffset) return;
    blf_part(object, 0, kContentOffset);
    const auto method = blf_field<std::uint16_t>(object, kObjectHeadSize);
    const Bytes packed = object.subspan(kContentOffset);
    if (method == kStored) {
      content_.insert(content_.end(), packed.begin(), packed.end());
    } else if (method != kDeflated) {
      throw BadInput(fmt::format("a container is compressed with the unknown method {}", method));
    } else if (!inflate_container(packed, content_, expansion_) && !is_cut_) {
      throw BadInput("a container is damaged (its data ends too early)");
    }
  }

  std::optional<LoggedFrame> frame_of(Bytes object) {
    constexpr std::uint8_t kOnlyRequested = 2;  // The direction TxRq.
    const auto type = blf_field<std::uint32_t>(object, 12);
    const std::size_t head_size = blf_field<std::uint16_t>(object, 4);
    const Bytes body = object.subspan(std::min(head_size, object.size()));
    LoggedFrame logged;
    if (type == kBlfMessage || type == kBlfMessage2 || type == kBlfFdMessage) {
      logged.frame = blf_message(body, type == kBlfFdMessage);
    } else if (type == kBlfFdMessage64 && blf_field<std::uint8_t>(body, 34) != kOnlyRequested) {
      logged.frame = blf_message_64(object, head_size);
    } else if (type == kBlfError || type == kBlfErrorExtended || type == kBlfFdError64) {
      logged.frame = bus_error_frame();
    } else if (type == kBlfXlFrame) {
      throw BadInput("CAN XL frames are not supported");
    } else {
      if (type != kBlfRestorePoints) ++remarks_.other_records;
      return std::nullopt;
    }
    const bool has_short_channel = type == kBlfFdMessage64 || type == kBlfFdError64;
    logged.interface =
        channel_name(has_short_channel ? blf_field<std::uint8_t>(body, 0) : blf_field<std::uint16_t>(body, 0));
    const Duration tick = blf_field<std::uint32_t>(object, 16) == 1 ? Duration(10us) : 1ns;
    logged.stamp = time_after(start_, blf_field<std::uint64_t>(object, 24), tick);
    return logged;
  }

  ByteStream& bytes_;
  ExpansionLimit& expansion_;
  LogRemarks& remarks_;
  Duration start_{};
  std::uint64_t file_size_ = 0;  // From the header. It is too small if the logger lost power.
  std::vector<std::uint8_t> content_;
  std::size_t place_ = 0;
  std::uint64_t skipped_ = 0;  // Since the last object.
  std::size_t objects_ = 0;
  bool is_searching_ = false;  // Damage has been reported, and the next object is not yet found.
  bool is_cut_ = false;
  bool ended_ = false;
};

}  // namespace

bool is_blf(Bytes start) { return text_of(start).starts_with("LOGG"); }

std::unique_ptr<FrameReader> blf_reader(ByteStream& bytes, ExpansionLimit& expansion, LogRemarks& remarks) {
  return std::make_unique<BlfReader>(bytes, expansion, remarks);
}

}  // namespace canroute
