// What a kind of port declares about one configured port: what it can do, and how to open it.
//
// Code outside a kind's own folder and its reader in config/ports/ asks these traits, and never which kind it has.
#pragma once

#include <functional>
#include <memory>
#include <optional>

#include "can/id_set.h"
#include "recordings/recording.h"
#include "transports/checkup.h"
#include "transports/io/address.h"
#include "transports/port.h"

namespace canroute {

struct PortServices;

// A port that is a bus, or an adapter on one.
struct BusSettings {
  // How long a simulated controller with one transmit buffer takes to load its next frame.
  static constexpr Duration kSimulatedReloadTime = 150us;

  BitRates rates;
  std::uint32_t in_flight = 2;
  std::optional<std::uint32_t> transmit_buffers;  // Of the controller. Empty if it has room for every frame in flight.

  // A second buffer is loaded while the first is being sent, so only a single buffer leaves the bus to other nodes.
  [[nodiscard]] bool pauses_after_each_frame() const { return transmit_buffers == 1U; }
};

struct PlaySettings {
  std::shared_ptr<const Recording> recording;
  bool loops = false;
};

// A local address that a port listens on.
struct Listening {
  Endpoint address;
  int socket_type = SOCK_STREAM;
  // Several ports may listen on one address if each has a channel of its own, and if they speak one protocol and have
  // one guard. The channel is empty in a protocol that cannot tell ports apart.
  std::string channel;
  std::string guard;              // Stands for the settings that decide who is let in.
  std::string_view guard_keys;    // Those settings, for messages.
  std::string_view how_to_close;  // Empty unless anyone who reaches the address is let in.
};

// Something on this machine that two ports should not both use.
struct Claim {
  std::string_view kind;  // Such as "device".
  std::string name;
  // For a claim that may be shared, what to warn of. Otherwise how to say that another port has it.
  bool is_exclusive = true;
  std::string_view conflict;
  std::string shared_by;  // If not empty, ports that have the same text here use it together, which is no conflict.
};

struct PeriodicFrame {
  Frame frame;
  Duration period{};
};

struct PortTraits {
  std::string leads_to;   // An interface, device, file or address, for the status page.
  std::string interface;  // The name that the port's frames have in a candump log, if it is not the port's own.
  std::optional<BusSettings> bus;

  bool has_peers = false;
  bool waits_for_peers = false;  // A server, for which having no peer is no fault.
  std::string_view protocol;
  std::vector<Listening> listening;
  std::vector<Claim> claims;
  std::string open_input;  // If not empty, who can send frames through the port without proof, and how to stop that.

  bool (*can_carry)(const Frame&) = nullptr;  // Null if it carries every kind of frame, FD included.
  bool carries_error_frames = false;
  // Set for a port that carries whole diagnostic messages of up to this size, and no frames.
  std::optional<std::size_t> largest_message;
  std::optional<IdSet> accept;  // Only these ids come in.
  bool has_trigger = false;     // It is a flight recorder.
  bool is_kernel_bus = false;   // The kernel's can-gw can forward its frames.
  bool ids_can_collide = true;  // False where frames are only stored.

  // For the analysis.
  std::optional<Duration> delay_without_bus;  // What sending adds, on a port whose delay needs no bit rate.
  bool refills_at_once = false;               // The next frame follows without waiting for the gateway to wake up.
  std::vector<PeriodicFrame> known_frames;
  std::shared_ptr<const Recording> known_recording;
};

// Sees each frame that has crossed the wire, whoever sent it, with when it was ready to send and when it ended.
using WireTap = std::function<void(const Frame&, TimePoint ready, TimePoint end, bool from_gateway)>;

struct PortDefinition {
  PortTraits traits;
  // Control thread. It must change nothing that a running port uses, because a reload may yet fail. Throws
  // std::runtime_error for what waiting cannot mend, such as an address in use.
  std::function<std::unique_ptr<Port>(PortServices&)> open;
  // For `canroute doctor`. Empty if there is nothing to examine.
  std::function<Checkup()> examine;
  // Only for a port that needs no device, and so can run in virtual time.
  std::function<std::unique_ptr<Port>(WireTap)> simulate;
};

}  // namespace canroute
