// A packet socket that sends and receives only IEEE 1722, in one VLAN of one interface.
#pragma once

#include "transports/ethernet/ethernet_port.h"
#include "transports/io/descriptor.h"

namespace canroute {

class PacketSocket {
 public:
  // The kernel takes a VLAN tag out of what it receives, so this is where the payload starts.
  static constexpr std::size_t kHeaderSize = 14;

  // Throws std::runtime_error if the process may not have one. It receives nothing until it is bound.
  explicit PacketSocket(const EthernetSettings& settings);

  [[nodiscard]] int fd() const { return socket_.get(); }
  // Binds to the interface, again if that has been replaced. Returns why it cannot be used now, or null. Never blocks.
  const char* follow_interface();
  // The frames that have found the receive buffer full since the last call.
  [[nodiscard]] std::uint32_t take_overflows() const;
  // Returns 0 or an errno.
  int send(Bytes payload);

 private:
  bool bind_to(int index);

  const EthernetSettings& settings_;
  Descriptor socket_;
  int index_ = 0;
  std::array<std::uint8_t, kHeaderSize + 4> header_{};
  std::size_t header_size_ = 0;
};

}  // namespace canroute
