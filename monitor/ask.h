// Runs a function on the forwarding thread for the monitor, which must still answer if that thread is stuck.
#pragma once

#include <future>
#include <optional>

#include "transports/io/event_loop.h"

namespace canroute {

// Returns the function's result, or nothing after a timeout. The function may still run after the timeout, so it must
// own everything that it uses.
template <typename Function>
auto ask(EventLoop& loop, Function function) -> std::optional<decltype(function())> {
  constexpr Duration kLongestWait = 2s;
  const auto task = std::make_shared<std::packaged_task<decltype(function())()>>(std::move(function));
  auto answer = task->get_future();
  loop.post([task] { (*task)(); });
  if (answer.wait_for(kLongestWait) != std::future_status::ready) return std::nullopt;
  return answer.get();
}

}  // namespace canroute
