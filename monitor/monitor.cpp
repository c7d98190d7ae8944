#include "monitor/monitor.h"

#include <fmt/core.h>

#include "can/frame_text.h"
#include "monitor/ask.h"
#include "monitor/frame_feed.h"
#include "monitor/page.h"
#include "text/text.h"

namespace canroute {
namespace {

constexpr Duration kFeedPeriod = 20ms;
constexpr std::size_t kMaxFrameClients = 8;
constexpr std::size_t kPartsPerTurn = 40;  // How many ports and routes the forwarding thread copies at a time.
constexpr std::string_view kJsonType = "application/json";

HttpResponse no_answer() { return {503, "the forwarding thread does not answer\n"}; }

HttpResponse wrong_host() {
  return {403,
          "this monitor shows values from a bus, so it refuses requests by host name; use localhost or an IP address, "
          "or send its token\n"};
}

std::string stopper_text(const FrameFeed::Entry& entry) {
  const auto& [route, rule] = entry.stopper;
  if (!route) return "";
  if (rule) return fmt::format(" by rule {} of route {}", route->rule_names[*rule], route->name);
  const bool lacks_rule = entry.reason == kOutcomeNames[static_cast<std::size_t>(Outcome::kFiltered)];
  return fmt::format(" by route {}{}", route->name, lacks_rule ? ", where no rule matches" : "");
}

// Compares in constant time, so that the timing does not reveal where the two differ.
bool is_same_secret(std::string_view given, std::string_view secret) {
  std::size_t difference = given.size() ^ secret.size();
  for (std::size_t i = 0; i < given.size(); ++i)
    difference |= static_cast<unsigned char>(given[i] ^ secret[i % secret.size()]);
  return difference == 0;
}

bool is_address_or_localhost(const std::string& host) {
  try {
    const Endpoint endpoint = Endpoint::parse(host, kMonitorPort);
    return endpoint.is_loopback() || Address::from_number(endpoint.host, 0);
  } catch (const BadInput&) {
    return host.empty();
  }
}

}  // namespace

Monitor::Monitor(MonitorSettings settings, std::unique_ptr<TcpAcceptor> acceptor, Monitored monitored)
    : settings_(std::move(settings)),
      monitored_(monitored),
      history_(monitored.control, monitored.forwarding, monitored.setup, monitored.process.started),
      feed_timer_(monitored.control, [this] { stream_frames(); }),
      server_(monitored.control, std::move(acceptor), settings_.allow,
              [this](const HttpRequest& request) { return handle(request); }) {
  server_.start(monitored.journal, [this] {
    monitored_.journal.info(fmt::format("the monitor is at http://{}/", settings_.listen.text()));
  });
}

Monitor::~Monitor() {
  if (feed_) set_feed(nullptr);
}

bool Monitor::has_token(const HttpRequest& request) const {
  return !settings_.token.empty() && is_same_secret(request.token, settings_.token);
}

// Detects DNS rebinding: a web page could read a loopback monitor by pointing its own host name at 127.0.0.1.
bool Monitor::may_be_dns_rebinding(const HttpRequest& request) const {
  return settings_.listen.is_loopback() && !is_address_or_localhost(request.host) && !has_token(request);
}

bool Monitor::watches_signals() const {
  return std::ranges::any_of(monitored_.setup.ports,
                             [](const auto& port) { return !port->plan().watched_signals.empty(); });
}

HttpResponse Monitor::handle(const HttpRequest& request) {
  const std::string& path = request.path;
  if (settings_.protect_all == true && !has_token(request))
    return {.status = 401, .body = "every route needs the monitor's token\n", .asks_for_password = true};
  if (path == "/healthz")
    return ask(monitored_.forwarding, [] { return true; }) ? HttpResponse{200, "ok\n"} : no_answer();
  if (path == "/readyz") return handle_readiness();
  if (may_be_dns_rebinding(request) && watches_signals()) return wrong_host();
  if (path == "/metrics" || path == "/api/status") return handle_report(request);
  if (path == "/api/history") {
    const auto after = request.query.contains("after") ? to_real(request.query.at("after")) : std::nullopt;
    return {200, history_.json(after.value_or(-1)), kJsonType};
  }
  if (path == "/api/ids" || path == "/api/frames") return handle_frames(request);
  for (const PageFile& file : page_files()) {
    if (file.path == path) return {200, std::string(file.content), file.content_type};
  }
  if (path == "/") return {200, "This canroute was built without its status page. See /metrics and /api/status.\n"};
  return {404, "not found\n"};
}

// Only buses decide readiness, because a tunnel's peer may disconnect at any time without that being our fault.
HttpResponse Monitor::handle_readiness() {
  const auto down =
      ask(monitored_.forwarding, [&gateway = monitored_.gateway] { return gateway.buses_that_are_down(); });
  if (!down) return no_answer();
  std::string text;
  for (const std::string& port : *down) text += fmt::format("port {} is down\n", port);
  return down->empty() ? HttpResponse{200, "ready\n"} : HttpResponse{503, text};
}

// A large gateway is copied in several steps, so that frames are forwarded in between.
std::optional<Snapshot> Monitor::take_snapshot() {
  const auto snapshot = std::make_shared<Snapshot>();
  snapshot->ports.reserve(monitored_.setup.ports.size());
  snapshot->routes.reserve(monitored_.setup.routes.size() + monitored_.setup.routers.size());
  std::optional<bool> is_whole = false;
  while (is_whole == false) {
    is_whole = ask(monitored_.forwarding, [&gateway = monitored_.gateway, snapshot] {
      std::size_t parts = 0;
      return gateway.continue_snapshot(*snapshot, [&parts] { return ++parts < kPartsPerTurn; });
    });
  }
  return is_whole ? std::optional(std::move(*snapshot)) : std::nullopt;
}

HttpResponse Monitor::handle_report(const HttpRequest& request) {
  const std::string& path = request.path;
  auto snapshot = take_snapshot();
  if (!snapshot) return no_answer();
  // A script's metric can hold a value from a bus, so it needs the same protection as a watched signal.
  const auto has_script_metrics = [](const RouteSnapshot& route) { return !route.user_metrics.empty(); };
  if (may_be_dns_rebinding(request) && std::ranges::any_of(snapshot->routes, has_script_metrics)) return wrong_host();
  const Report report{std::move(*snapshot), monitored_.process, monitored_.offloader.report()};
  if (path == "/metrics") return {200, metrics_text(report), "text/plain; version=0.0.4; charset=utf-8"};
  return {200, status_json(report, settings_.frames), kJsonType};
}

std::optional<HttpResponse> Monitor::refusal_of_frames(const HttpRequest& request) const {
  if (!settings_.frames) return HttpResponse{403, "frame views are off; set 'frames: true' under 'monitor'\n"};
  if (!settings_.token.empty() && !has_token(request))
    return HttpResponse{401, "frame views need the monitor's token\n"};
  if (may_be_dns_rebinding(request)) return wrong_host();
  return std::nullopt;
}

HttpResponse Monitor::handle_frames(const HttpRequest& request) {
  if (auto refusal = refusal_of_frames(request)) return *refusal;
  const std::string port = request.query.contains("port") ? request.query.at("port") : "";
  const auto& ports = monitored_.setup.ports;
  const auto found = std::ranges::find_if(ports, [&](const auto& state) { return state->plan().name == port; });
  if (found == ports.end() && (!port.empty() || request.path == "/api/ids")) {
    std::vector<std::string> names;
    names.reserve(ports.size());
    for (const auto& state : ports) names.push_back(state->plan().name);
    return {404, "unknown port " + in_quotes(port) + suggestion(port, names) + "\n"};
  }
  if (request.path == "/api/ids") {
    auto traffic = ask(monitored_.forwarding, [&gateway = monitored_.gateway, port] {
      const PortState* state = gateway.find_port(port);
      return state == nullptr
                 ? Traffic{}
                 : Traffic{gateway.scheduler().now(), state->traffic().rows(), state->traffic().unlisted()};
    });
    return traffic
               ? HttpResponse{200, traffic_json(std::move(*traffic), monitored_.databases.at(port).get()), kJsonType}
               : no_answer();
  }
  if (frame_clients_.size() == kMaxFrameClients)
    return {503,
            fmt::format("the limit of {} clients that read frames is reached; close one of them\n", kMaxFrameClients)};
  return {.stream = [this, port, names_rules = request.query.contains("rules")](std::weak_ptr<HttpStream> stream) {
    frame_clients_.push_back({std::move(stream), port, names_rules});
    if (!feed_) set_feed(std::make_shared<FrameFeed>());
    feed_timer_.at(Clock::now());
  }};
}

// The task holds the old feed, to keep it alive until the forwarding thread has stopped using it.
void Monitor::set_feed(std::shared_ptr<FrameFeed> feed) {
  monitored_.forwarding.post([&gateway = monitored_.gateway, feed, old = feed_] { gateway.set_tap(feed.get()); });
  feed_ = std::move(feed);
}

void Monitor::stream_frames() {
  frame_clients_.remove_if([](const FrameClient& client) { return client.stream.expired(); });
  if (frame_clients_.empty()) return set_feed(nullptr);
  feed_timer_.after(kFeedPeriod);
  std::vector<std::string> texts(frame_clients_.size());
  const Duration offset = unix_offset();
  const std::size_t missed = feed_->drain([&](const FrameFeed::Entry& entry) {
    constexpr std::array<std::string_view, 3> kMarks = {" R", " T", " dropped:"};
    auto text = texts.begin();
    for (const FrameClient& client : frame_clients_) {
      if (client.port.empty() || client.port == entry.port.data()) {
        *text +=
            fmt::format("{}{}{}{}\n", log_line(entry.when.time_since_epoch() + offset, entry.port.data(), entry.frame),
                        kMarks[static_cast<std::size_t>(entry.sighting)], entry.reason,
                        client.names_rules ? stopper_text(entry) : "");
      }
      ++text;
    }
  });
  auto text = texts.begin();
  for (FrameClient& client : frame_clients_) {
    client.missed += missed;
    const std::string notice =
        client.missed > 0 ? fmt::format("# {} lines were left out because the reader fell behind\n", client.missed)
                          : "";
    const auto stream = client.stream.lock();
    client.missed = stream && stream->write(notice + *text)
                        ? 0
                        : client.missed + static_cast<std::size_t>(std::ranges::count(*text, '\n'));
    ++text;
  }
}

}  // namespace canroute
