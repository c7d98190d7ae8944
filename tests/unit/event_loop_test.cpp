// The loops of the two threads. No test here depends on how quick the machine is.
#include "transports/io/event_loop.h"

#include <future>

#include "tests/unit/rig.h"
#include "transports/io/resolver.h"

namespace canroute {
namespace {

struct ReadySocket {
  ReadySocket() {
    std::array<int, 2> ends{};
    EXPECT_EQ(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends.data()), 0);
    near = Descriptor(ends[0]);
    far = Descriptor(ends[1]);
    EXPECT_EQ(send(far.get(), "xy", 2, 0), 2);
  }
  [[nodiscard]] char take() const {
    char letter = 0;
    return recv(near.get(), &letter, 1, 0) == 1 ? letter : '-';
  }
  Descriptor near;
  Descriptor far;
};

TEST(EventLoop, CallsBackWhileThereIsSomethingToReadAndOnceForRoomToWrite) {
  EventLoop loop;
  const ReadySocket socket;
  std::string seen;
  Watch watch(
      loop, socket.near.get(), [&] { seen += socket.take(); }, [&] { seen += 'W'; });
  watch.want_write();
  for (int i = 0; i < 5; ++i) loop.run_once(false);
  EXPECT_EQ(seen, "xWy");
}

TEST(EventLoop, AWatchMayDestroyItselfAndAnotherWhoseEventIsAlreadyInHand) {
  EventLoop loop;
  const std::array<ReadySocket, 2> sockets;
  std::array<std::optional<Watch>, 2> watches;
  int calls = 0;
  const auto end_both = [&] {
    for (auto& watch : watches) watch.reset();
    ++calls;
  };
  for (std::size_t i = 0; i < 2; ++i) watches[i].emplace(loop, sockets[i].near.get(), end_both, end_both).want_write();
  loop.run_once(true);
  loop.run_once(false);
  EXPECT_EQ(calls, 1);
}

TEST(EventLoop, RunsTheTasksOfEachThreadInOrder) {
  EventLoop loop;
  std::array<std::vector<int>, 2> seen;
  std::thread runner([&] { loop.run(); });
  const auto post_all = [&](std::vector<int>& own) {
    for (int i = 0; i < 1000; ++i) loop.post([&own, i] { own.push_back(i); });
  };
  std::thread other([&] { post_all(seen[0]); });
  post_all(seen[1]);
  other.join();
  loop.post([&] { loop.stop(); });
  runner.join();
  for (const auto& own : seen) EXPECT_TRUE(own.size() == 1000 && std::ranges::is_sorted(own));
}

TEST(EventLoop, WakesForTimersNeverEarlyAndForOneThatHasMovedAway) {
  EventLoop loop;
  std::string seen;
  TimePoint due;
  Timer moved(loop.scheduler(), [&] {
    seen += Clock::now() >= due ? "moved" : "early";
    loop.stop();
  });
  Timer first(loop.scheduler(), [&] {
    seen += "first ";
    moved.at(due = Clock::now() + 20ms);
  });
  loop.post([&] {
    moved.after(5ms);
    first.after(1ms);
  });
  loop.run();
  EXPECT_EQ(seen, "first moved");
}

TEST(EventLoop, ATimerThatIsAlwaysDueLeavesSocketsTheirTurn) {
  EventLoop loop;
  const ReadySocket socket;
  Timer busy(loop.scheduler(), [&] { busy.after(0s); });
  std::optional<Watch> watch;
  char seen = 0;
  loop.post([&] {
    busy.after(0s);
    watch.emplace(loop, socket.near.get(), [&] {
      seen = socket.take();
      loop.stop();
    });
  });
  loop.run();
  EXPECT_EQ(seen, 'x');
}

TEST(ControlLoop, WhatIsCancelledOrDestroyedNeverCallsBackEvenIfItWasDue) {
  ControlLoop loop;
  const ReadySocket socket;
  Texts seen;
  const TimePoint past = Clock::now() - 1s;
  auto destroyed = std::make_unique<ControlTimer>(loop, [&] { seen.emplace_back("destroyed"); });
  ControlTimer cancelled(loop, [&] { seen.emplace_back("cancelled"); });
  ControlTimer last(loop, [&] { loop.stop(); });
  ControlTimer first(loop, [&] {
    seen.emplace_back("first");
    destroyed.reset();
    cancelled.cancel();
    last.after(5ms);
  });
  first.at(past);
  destroyed->at(past + 1ms);
  cancelled.at(past + 2ms);
  ControlWatch(loop, socket.near.get()).wait(ControlWatch::Ready::kToRead, [&] { seen.emplace_back("watch"); });
  Resolver(loop).look_up({"127.0.0.1", 1}, [&](const Resolution&) { seen.emplace_back("resolver"); });
  loop.run();
  EXPECT_THAT(seen, ElementsAre("first"));
  EXPECT_EQ(socket.take(), 'x');  // The watch has left the descriptor open.
}

TEST(ControlLoop, ALookUpThatHangsHoldsUpNoOther) {
  ControlLoop loop;
  std::promise<void> release;
  loop.name_lookups().run([hung = release.get_future().share()] { hung.wait(); });
  Resolver resolver(loop);
  Resolver::ByEndpoint names;
  resolver.look_up_all({{"localhost", 7}, {"127.0.0.2", 8}}, 1h, [&](Resolver::ByEndpoint found) {
    names = std::move(found);
    loop.stop();
  });
  loop.run();
  release.set_value();
  EXPECT_EQ(names.at("localhost:7").addresses.at(0).text(), "127.0.0.1:7");
  EXPECT_EQ(names.at("127.0.0.2:8").addresses.at(0).text(), "127.0.0.2:8");
}

}  // namespace
}  // namespace canroute
