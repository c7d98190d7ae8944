// What one wake-up costs in the forwarding thread's own loop and in Asio's. Each iteration sends a datagram to a socket
// and lets the loop call the function that reads it.
#include <benchmark/benchmark.h>

#include <boost/asio/io_context.hpp>
#include <boost/asio/posix/stream_descriptor.hpp>

#include "transports/io/descriptor.h"
#include "transports/io/event_loop.h"
#include "transports/io/receive_batch.h"

namespace canroute {
namespace {

struct SocketPair {
  SocketPair() {
    std::array<int, 2> ends{};
    socketpair(AF_UNIX, SOCK_DGRAM | SOCK_NONBLOCK, 0, ends.data());
    near = Descriptor(ends[0]);
    far = Descriptor(ends[1]);
  }
  void send_one() const { send(far.get(), "x", 1, 0); }
  void read_one() { batch.receive(near.get(), {}); }

  Descriptor near;
  Descriptor far;
  ReceiveBatch batch{1, 16, false};
};

void without_a_loop(benchmark::State& state) {
  SocketPair sockets;
  while (state.KeepRunning()) {
    sockets.send_one();
    sockets.read_one();
  }
}

void own_loop(benchmark::State& state) {
  SocketPair sockets;
  EventLoop loop;
  const Watch watch(loop, sockets.near.get(), [&] { sockets.read_one(); });
  while (state.KeepRunning()) {
    sockets.send_one();
    loop.run_once(true);
  }
}

void asio_loop(benchmark::State& state) {
  SocketPair sockets;
  boost::asio::io_context context(BOOST_ASIO_CONCURRENCY_HINT_UNSAFE);
  boost::asio::posix::stream_descriptor descriptor(context, sockets.near.get());
  while (state.KeepRunning()) {
    descriptor.async_wait(boost::asio::posix::stream_descriptor::wait_read, [&](auto) { sockets.read_one(); });
    sockets.send_one();
    context.restart();
    context.run_one();
  }
  descriptor.release();
}

// NOLINTBEGIN(cert-err58-cpp, clang-analyzer-cplusplus.NewDeleteLeaks): the library registers and owns them.
BENCHMARK(without_a_loop);
BENCHMARK(own_loop);
BENCHMARK(asio_loop);
// NOLINTEND(cert-err58-cpp, clang-analyzer-cplusplus.NewDeleteLeaks)

}  // namespace
}  // namespace canroute
