// The Unix socket through which an operator controls a running gateway.
//
// A client sends one command as one line, and reads the answer until the gateway closes the connection. The first line
// of the answer is the client's exit status. The other lines are for the user.
#pragma once

#include <sys/stat.h>

#include <filesystem>
#include <list>

#include "transports/io/control_loop.h"

namespace canroute {

struct ControlAnswer {
  int status = 0;
  std::vector<std::string> lines;
};
// Sends the answer. It is safe to call later, even after the client has disconnected or the socket has been closed.
using ControlReply = std::function<void(const ControlAnswer&)>;

// Runs on the control thread.
class ControlSocket {
 public:
  static constexpr std::size_t kLongestCommand = 16384;
  using OnCommand = std::function<void(const std::string& line, const ControlReply& reply)>;

  // Replaces a stale socket file that a killed gateway has left. Throws std::runtime_error.
  ControlSocket(ControlLoop& loop, std::filesystem::path path, OnCommand on_command);
  ControlSocket(const ControlSocket&) = delete;
  ControlSocket& operator=(const ControlSocket&) = delete;
  ~ControlSocket();

 private:
  struct Client;
  void accept_next();
  void read_from(Client& client);

  ControlLoop& loop_;
  std::filesystem::path path_;
  OnCommand on_command_;
  Descriptor socket_;
  ino_t inode_ = 0;
  ControlWatch watch_;
  ControlTimer pause_;
  std::list<Client> clients_;  // The clients that have not sent a complete command yet.
};

// Sends a command, and waits for the answer. Throws std::runtime_error.
ControlAnswer send_control_command(const std::filesystem::path& path, const std::string& line);

}  // namespace canroute
