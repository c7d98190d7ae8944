// A packet socket that sends and receives only IEEE 1722, in one VLAN of one interface.
#pragma once

#include "transports/ethernet/ethernet_port.h"
#include "transports/io/descriptor.h"

namespace canroute {

class PacketSocket {
 public:
  // Where the payload of a received frame starts. This is constant, because the kernel strips the VLAN tag.
  static constexpr std::size_t kHeaderSize = 14;

  // Throws std::runtime_error if the process may not open a packet socket. Nothing is received until follow_interface()
  // has bound the socket.
  explicit PacketSocket(const EthernetSettings& settings);

  [[nodiscard]] int fd() const { return socket_.get(); }
  // Binds to the interface, and binds again if the interface has been recreated. Returns why the interface cannot be
  // used now, or null if it can. Never blocks.
  const char* follow_interface();
  // How many frames were dropped since the last call because the receive buffer was full.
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
