// Plays the far ends of many UDP tunnels on loopback, and counts what comes back.
//
//   tunnel_load FIRST_PORT PORTS FRAMES_PER_S FRAMES_PER_DATAGRAM SECONDS
//
// Tunnel i is the gateway's port FIRST_PORT + 2i, whose peer is the port after it.
#include <fmt/core.h>

#include <thread>

#include "text/text.h"
#include "transports/io/listen_sockets.h"
#include "transports/io/receive_batch.h"
#include "transports/protocols/datagram.h"

namespace canroute {
namespace {

struct FarEnd {
  BoundSocket socket;
  SocketAddress gateway;
};

std::uint64_t take_frames(const std::vector<FarEnd>& ends, ReceiveBatch& batch) {
  std::uint64_t frames = 0;
  for (const FarEnd& end : ends) {
    for (int count = batch.receive(end.socket.own.get(), {}); count-- > 0;)
      frames += load_big_endian<std::uint16_t>(batch.bytes(count).subspan(3));
  }
  return frames;
}

void play(std::uint32_t first_port, std::uint32_t ports, std::uint32_t rate, std::uint32_t per_datagram,
          std::uint32_t seconds) {
  ControlLoop control;
  ListenSockets sockets;
  std::vector<FarEnd> ends;
  for (std::uint32_t i = 0; i < ports; ++i) {
    const auto port = static_cast<std::uint16_t>(first_port + 2 * i);
    ends.push_back({ListenAddress(control, sockets, {"127.0.0.1", static_cast<std::uint16_t>(port + 1)}, SOCK_DGRAM)
                        .take()
                        .value(),
                    Address::from_number("127.0.0.1", port).value().for_socket(AF_INET)});
    enlarge_receive_buffer(ends.back().socket.own.get());
  }
  ReceiveBatch batch(64, 1500, false);
  std::vector<std::uint8_t> datagram(2048);
  const std::uint64_t rounds = std::uint64_t{rate} * seconds / per_datagram;
  std::uint64_t received = 0;
  const TimePoint start = Clock::now();
  for (std::uint64_t round = 0; round < rounds; ++round) {
    std::this_thread::sleep_until(start + Duration(1s) * round * per_datagram / rate);
    kCannelloniDatagrams.write_header(datagram, {.number = static_cast<std::uint32_t>(round), .frames = per_datagram});
    std::size_t size = kCannelloniDatagrams.header_size;
    for (std::uint32_t i = 0; i < per_datagram; ++i) {
      Frame frame{.id = 0x100 + i, .len = 8};
      store_big_endian(frame.data, round);
      size += kCannelloni.encode_record(frame, std::span(datagram).subspan(size).first<kMaxRecordSize>());
    }
    for (const FarEnd& end : ends)
      sendto(end.socket.own.get(), datagram.data(), size, 0, end.gateway.get(), end.gateway.size);
    received += take_frames(ends, batch);
  }
  const double elapsed = to_seconds(Clock::now() - start);
  for (int i = 0; i < 300; ++i, std::this_thread::sleep_for(1ms)) received += take_frames(ends, batch);
  fmt::print("sent={} lost={} seconds={:.3f}\n", rounds * per_datagram * ports,
             rounds * per_datagram * ports - received, elapsed);
}

}  // namespace
}  // namespace canroute

int main(int argc, char** argv) {
  std::array<std::uint32_t, 5> numbers{};
  for (int i = 1; i < argc && argc == 6; ++i) numbers[i - 1] = canroute::to_integer<std::uint16_t>(argv[i]).value_or(0);
  if (std::ranges::count(numbers, 0) > 0 || numbers[3] > 100) {
    fmt::print(stderr, "usage: tunnel_load FIRST_PORT PORTS FRAMES_PER_S FRAMES_PER_DATAGRAM SECONDS\n");
    return 2;
  }
  canroute::play(numbers[0], numbers[1], numbers[2], numbers[3], numbers[4]);
}
