// Plays the far ends of many UDP tunnels on loopback, and counts what comes back.
//
//   tunnel_load FIRST_PORT PORTS FRAMES_PER_S FRAMES_PER_DATAGRAM SECONDS
//
// Tunnel i is the gateway's port FIRST_PORT + 2i, whose peer is the port after it. One core cannot send 320,000
// datagrams a second one by one, so those that are due together go in one call, which the kernel cuts up (UDP_SEGMENT).
#include <fmt/core.h>
#include <netinet/udp.h>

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

std::size_t write_datagram(std::span<std::uint8_t> out, std::uint64_t round, std::uint32_t frames) {
  kCannelloniDatagrams.write_header(out, {.number = static_cast<std::uint32_t>(round), .frames = frames});
  std::size_t size = kCannelloniDatagrams.header_size;
  for (std::uint32_t i = 0; i < frames; ++i) {
    Frame frame{.id = 0x100 + i, .len = 8};
    store_big_endian(frame.data, round);
    size += kCannelloni.encode_record(frame, out.subspan(size).first<kMaxRecordSize>());
  }
  return size;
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
  constexpr std::uint64_t kMaxAtOnce = 16;
  std::vector<std::uint8_t> datagrams(kMaxAtOnce * 2048);
  const std::uint64_t rounds = std::uint64_t{rate} * seconds / per_datagram;
  std::uint64_t received = 0;
  const TimePoint start = Clock::now();
  const auto due = [&](std::uint64_t round) { return start + Duration(1s) * round * per_datagram / rate; };
  const auto size = static_cast<int>(write_datagram(datagrams, 0, per_datagram));
  for (const FarEnd& end : ends) set_option(end.socket.own.get(), SOL_UDP, UDP_SEGMENT, size);
  for (std::uint64_t round = 0; round < rounds;) {
    std::this_thread::sleep_until(due(round));
    std::size_t bytes = 0;
    for (const std::uint64_t end = std::min(rounds, round + kMaxAtOnce); round < end && due(round) <= Clock::now();)
      bytes += write_datagram(std::span(datagrams).subspan(bytes), round++, per_datagram);
    for (const FarEnd& end : ends)
      sendto(end.socket.own.get(), datagrams.data(), bytes, 0, end.gateway.get(), end.gateway.size);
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
