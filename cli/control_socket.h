// The Unix socket through which an operator controls a running gateway.
//
// A client sends one command as a line, and gets an answer that ends when the gateway closes the connection. The answer
// is a line with the exit status that the client should have, followed by lines for the user.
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
// May be called later, and also after the client or the socket has gone.
using ControlReply = std::function<void(const ControlAnswer&)>;

// Control thread.
class ControlSocket {
 public:
  static constexpr std::size_t kLongestCommand = 16384;
  using OnCommand = std::function<void(const std::string& line, const ControlReply& reply)>;

  // Takes the place of a socket that a killed gateway has left. Throws std::runtime_error.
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
  std::list<Client> clients_;  // Those whose command is not whole yet.
};

// Sends a command, and waits for the answer. Throws std::runtime_error.
ControlAnswer send_control_command(const std::filesystem::path& path, const std::string& line);

}  // namespace canroute
