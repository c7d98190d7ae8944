// How a protocol puts frames into packets. A packet is a header, the frames' records, and perhaps our trailer.
#pragma once

#include "transports/protocols/protocol.h"
#include "transports/protocols/trailer.h"

namespace canroute {

// A packet that has been read. It is used again for the next one, so that its lists allocate only when it is made.
struct Datagram {
  explicit Datagram(std::size_t largest = 0) {
    frames.reserve(largest / 5 + 1);
    buses.reserve(frames.capacity());
  }

  struct Summary {
    std::optional<std::uint8_t> sequence;
    std::optional<std::uint64_t> stream_id;
    std::optional<Trailer> trailer;
    std::size_t malformed = 0;    // Records that were skipped or cut off.
    std::size_t other_types = 0;  // Records that are valid, but no CAN frames.
  };
  Summary summary;
  std::vector<Frame> frames;
  std::vector<std::uint8_t> buses;  // As the frames. Empty in a protocol that has only one bus.
};

struct DatagramHeader {
  std::uint32_t number = 0;   // Counts the datagrams of frames.
  std::uint32_t packets = 0;  // Counts the pings and pongs too.
  std::size_t frames = 0;
  std::size_t record_bytes = 0;
  std::uint64_t stream_id = 0;
};

struct DatagramFormat {
  std::size_t header_size = 0;
  std::size_t most_frames = Backlog::kMostTaken;  // For a peer that is not known to be a canroute.
  std::size_t most_record_bytes = SIZE_MAX;
  void (*write_header)(std::span<std::uint8_t> out, const DatagramHeader& header) = nullptr;
  void (*set_bus)(RecordBuffer record, std::uint8_t bus) = nullptr;
  // The datagram is empty at first. `cut_off` is how many more bytes the packet had than could be read.
  bool (*read)(Bytes bytes, std::size_t cut_off, Datagram& datagram) = nullptr;
};

extern const DatagramFormat kCannelloniDatagrams;
extern const DatagramFormat kWaveshareDatagrams;
// Over UDP, IEEE 1722 has a sequence number in front.
extern const DatagramFormat kIeee1722Datagrams;
extern const DatagramFormat kIeee1722EthernetFrames;

// False if the bytes are not in this format at all. A packet has at most a fifth as many frames as bytes.
bool read_datagram(const DatagramFormat& format, Bytes bytes, Datagram& datagram, std::size_t cut_off = 0);

}  // namespace canroute
