// The HTTP endpoints of a running gateway: metrics, health checks, the JSON API and the status page. Control thread.
// The forwarding thread only copies the data, and all formatting happens here.
#pragma once

#include <list>

#include "gateway/gateway.h"
#include "gateway/monitor_settings.h"
#include "monitor/history.h"
#include "monitor/http_server.h"
#include "monitor/report.h"
#include "transports/io/event_loop.h"

namespace canroute {

class FrameFeed;

// What the monitor watches.
struct Monitored {
  ControlLoop& control;
  EventLoop& forwarding;
  Gateway& gateway;
  const ProcessHistory& process;
  const Setup& setup;  // On the control thread, only the ports' plans may be read from this.
  Offloader& offloader;
  // The current DBC database of each port. The plans cannot be used for this, because a port that a reload has kept
  // still has its old database in its plan.
  const std::map<std::string, std::shared_ptr<const Database>>& databases;
  Journal& journal;
};

class Monitor {
 public:
  Monitor(MonitorSettings settings, std::unique_ptr<TcpAcceptor> acceptor, Monitored monitored);
  ~Monitor();

  [[nodiscard]] const MonitorSettings& settings() const { return settings_; }

 private:
  struct FrameClient {
    std::weak_ptr<HttpStream> stream;
    std::string port;  // Empty for all ports.
    bool names_rules = false;
    std::size_t missed = 0;
  };

  HttpResponse handle(const HttpRequest& request);
  HttpResponse handle_readiness();
  std::optional<Snapshot> take_snapshot();
  HttpResponse handle_report(const HttpRequest& request);
  HttpResponse handle_frames(const HttpRequest& request);
  [[nodiscard]] bool has_token(const HttpRequest& request) const;
  [[nodiscard]] bool may_be_dns_rebinding(const HttpRequest& request) const;
  [[nodiscard]] bool watches_signals() const;
  [[nodiscard]] std::optional<HttpResponse> refusal_of_frames(const HttpRequest& request) const;
  void set_feed(std::shared_ptr<FrameFeed> feed);
  void stream_frames();

  MonitorSettings settings_;
  Monitored monitored_;
  std::shared_ptr<FrameFeed> feed_;
  std::list<FrameClient> frame_clients_;
  History history_;
  ControlTimer feed_timer_;
  HttpServer server_;
};

}  // namespace canroute
