// How a protocol puts frames into packets. A packet is a header, the frames' records, and perhaps our trailer.
#pragma once

#include "transports/protocols/protocol.h"
#include "transports/protocols/trailer.h"

namespace canroute {

// A parsed packet. The object is reused for each packet, so that its vectors allocate only at construction.
struct Datagram {
  explicit Datagram(std::size_t largest = 0) {
    frames.reserve(largest / 5 + 1);
    buses.reserve(frames.capacity());
  }

  struct Summary {
    std::optional<std::uint8_t> sequence;
    std::optional<std::uint64_t> stream_id;
    std::optional<Trailer> trailer;
    std::size_t malformed = 0;    // Records that were invalid or truncated.
    std::size_t other_types = 0;  // Records that are valid, but are not CAN frames.
  };
  Summary summary;
  std::vector<Frame> frames;
  std::vector<std::uint8_t> buses;  // The bus number of each frame. Empty in a protocol that has only one bus.
};

struct DatagramHeader {
  std::uint32_t number = 0;   // The sequence number among the datagrams that carry frames.
  std::uint32_t packets = 0;  // The sequence number among all datagrams, including pings and pongs.
  std::size_t frames = 0;
  std::size_t record_bytes = 0;
  std::uint64_t stream_id = 0;
};

struct DatagramFormat {
  std::size_t header_size = 0;
  // The limit for each packet, unless the peer is known to be a canroute.
  std::size_t most_frames = Backlog::kMaxTaken;
  std::size_t most_record_bytes = SIZE_MAX;
  void (*write_header)(std::span<std::uint8_t> out, const DatagramHeader& header) = nullptr;
  void (*set_bus)(RecordBuffer record, std::uint8_t bus) = nullptr;
  // Parses `bytes` into `datagram`, which is empty at the call. `cut_off` is how many bytes were lost by truncation.
  bool (*read)(Bytes bytes, std::size_t cut_off, Datagram& datagram) = nullptr;
};

extern const DatagramFormat kCannelloniDatagrams;
extern const DatagramFormat kWaveshareDatagrams;
// The two forms of IEEE 1722. Over UDP, each packet starts with an extra sequence number.
extern const DatagramFormat kIeee1722Datagrams;
extern const DatagramFormat kIeee1722EthernetFrames;

// Returns false if the bytes are not in this format at all. A packet yields at most one frame for every five bytes.
bool read_datagram(const DatagramFormat& format, Bytes bytes, Datagram& datagram, std::size_t cut_off = 0);

}  // namespace canroute
