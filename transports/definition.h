// What a kind of port declares about one configured port: what the port can do, and how to open it.
//
// Only a kind's own folder and its reader in config/ports/ know the kind. All other code uses these traits.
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

// The CAN bus behind a port, whether the port is attached directly or through an adapter.
struct BusSettings {
  // How long a simulated controller with one transmit buffer takes to load its next frame.
  static constexpr Duration kSimulatedReloadTime = 150us;

  BitRates rates;
  std::uint32_t in_flight = 2;
  // How many transmit buffers the controller has. Empty if it has room for every frame in flight.
  std::optional<std::uint32_t> transmit_buffers;

  // With two buffers, the controller loads the next frame while it sends the current frame. With a single buffer there
  // is a gap after each frame, in which other nodes can win the bus.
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
  // The name or number by which a peer selects this port. Several ports may listen on one address if their channels
  // differ and their protocol and `guard` are equal. Empty if the protocol cannot tell ports apart.
  std::string channel;
  std::string guard;               // A fingerprint of the access settings, for comparing ports.
  std::string_view guard_keys;     // The configuration keys behind `guard`, for error messages.
  std::string_view access_advice;  // If anyone may connect: advice on restricting access. Otherwise empty.
};

// A resource, such as a device or a file, that two ports should not both use.
struct Claim {
  std::string_view kind;  // Such as "device".
  std::string name;
  // If two ports have the same claim, that is an error for an exclusive claim and a warning otherwise. `conflict` is
  // the end of that message.
  bool is_exclusive = true;
  std::string_view conflict;
  // Ports with the same non-empty text here share the resource on purpose, which is no conflict.
  std::string shared_by;
};

struct PeriodicFrame {
  Frame frame;
  Duration period{};
};

struct PortTraits {
  std::string leads_to;   // An interface, device, file or address, for the status page.
  std::string interface;  // The interface name for candump logs, if it differs from the port's name.
  std::optional<BusSettings> bus;

  bool has_peers = false;
  bool waits_for_peers = false;  // True for a server, where having no peer is not a fault.
  std::string_view protocol;
  std::vector<Listening> listening;
  std::vector<Claim> claims;
  // If anyone can send frames through the port without authentication: a warning that says how to prevent it.
  std::string open_input;

  bool (*can_carry)(const Frame&) = nullptr;  // Null if the port carries every kind of frame, FD included.
  bool carries_error_frames = false;
  // Set for a port that carries whole diagnostic messages instead of frames: the size limit of a message.
  std::optional<std::size_t> largest_message;
  std::optional<IdSet> accept;  // If set, the port receives only these ids.
  bool has_trigger = false;     // The port is a flight recorder.
  bool is_kernel_bus = false;   // The kernel's can-gw can forward the port's frames.
  // False if frames are only stored or published, so that two sources may use the same id.
  bool ids_can_collide = true;

  // The remaining fields are for the worst-case delay analysis.
  // The delay that sending adds, for a port whose delay does not depend on a bit rate.
  std::optional<Duration> delay_without_bus;
  bool refills_at_once = false;  // The next frame follows without waiting for the gateway to wake up.
  std::vector<PeriodicFrame> known_frames;
  std::shared_ptr<const Recording> known_recording;
};

// Called for each frame that has crossed a simulated bus, whoever sent it. `ready` is when the frame was ready to be
// sent, and `end` is when its transmission ended.
using WireTap = std::function<void(const Frame&, TimePoint ready, TimePoint end, bool from_gateway)>;

struct PortDefinition {
  PortTraits traits;
  // Creates the port, on the control thread. It must change nothing that a running port uses, because a reload can
  // still fail afterwards. Throws std::runtime_error for a problem that retrying cannot solve, such as an address in
  // use.
  std::function<std::unique_ptr<Port>(PortServices&)> open;
  // For `canroute doctor`. Empty if there is nothing to examine.
  std::function<Checkup()> examine;
  // Set only for a port that needs no device, and so can run in virtual time.
  std::function<std::unique_ptr<Port>(WireTap)> simulate;
};

}  // namespace canroute
