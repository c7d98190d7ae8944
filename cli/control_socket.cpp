#include "cli/control_socket.h"

#include <fmt/core.h>
#include <sys/un.h>

#include "cli/commands.h"
#include "text/text.h"

namespace canroute {
namespace {

constexpr std::size_t kMaxClients = 16;
constexpr std::size_t kLongestAnswer = 65536;  // Fits the socket's buffer, so sending an answer never blocks.
constexpr timeval kControlAnswerTimeout{.tv_sec = 60};

// Calls bind() or connect(). Returns 0 or an errno.
int at_path(const Descriptor& socket, const std::filesystem::path& path, int (*call)(int, const sockaddr*, socklen_t)) {
  sockaddr_un address{.sun_family = AF_UNIX};
  if (path.native().size() >= sizeof address.sun_path) return ENAMETOOLONG;
  path.native().copy(&address.sun_path[0], sizeof address.sun_path);
  return call(socket.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) == 0 ? 0 : errno;
}

Descriptor unix_socket(int flags) { return Descriptor(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | flags, 0)); }

Descriptor listen_at(const std::filesystem::path& path) {
  const auto refuse = [&](const std::string& cause) {
    throw std::runtime_error(fmt::format("cannot create the control socket {}: {}", path.string(), cause));
  };
  std::error_code missing;
  if (const auto status = std::filesystem::symlink_status(path, missing); std::filesystem::exists(status)) {
    if (!std::filesystem::is_socket(status))
      refuse("there is a file of this name that is not a socket; choose another path");
    if (at_path(unix_socket(SOCK_NONBLOCK), path, connect) != ECONNREFUSED)
      refuse("another program has it open; stop that program, or choose another path");
    std::filesystem::remove(path, missing);
  }
  Descriptor socket = unix_socket(SOCK_NONBLOCK);
  if (const int error = at_path(socket, path, bind); error != 0) refuse(error_text(error));
  // Nobody can connect before listen(), so the permissions hold from the start, whatever the umask.
  if (chmod(path.c_str(), S_IRUSR | S_IWUSR | S_IRGRP | S_IWGRP) != 0 || listen(socket.get(), SOMAXCONN) != 0)
    refuse(error_text());
  return socket;
}

ino_t inode_of(const std::filesystem::path& path) {
  struct stat status {};
  return lstat(path.c_str(), &status) == 0 ? status.st_ino : 0;
}

void send_answer(const Descriptor& socket, const ControlAnswer& answer) {
  std::string text = fmt::format("{}\n", answer.status);
  for (const std::string& line : answer.lines) {
    if (text.size() + line.size() < kLongestAnswer) text += printable(line) + "\n";
  }
  send(socket.get(), text.data(), text.size(), MSG_NOSIGNAL | MSG_DONTWAIT);
  shutdown(socket.get(), SHUT_RDWR);
}

}  // namespace

struct ControlSocket::Client {
  Client(ControlLoop& loop, Descriptor accepted)
      : socket(std::make_shared<Descriptor>(std::move(accepted))), watch(loop, socket->get()) {}
  std::shared_ptr<Descriptor> socket;
  ControlWatch watch;
  std::string command;
};

ControlSocket::ControlSocket(ControlLoop& loop, std::filesystem::path path, OnCommand on_command)
    : loop_(loop),
      path_(std::move(path)),
      on_command_(std::move(on_command)),
      socket_(listen_at(path_)),
      inode_(inode_of(path_)),
      watch_(loop, socket_.get()),
      pause_(loop, [this] { accept_next(); }) {
  pause_.after(0s);
}

ControlSocket::~ControlSocket() {
  if (inode_of(path_) == inode_) unlink(path_.c_str());
}

void ControlSocket::accept_next() {
  Descriptor accepted(accept4(socket_.get(), nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC));
  if (!accepted && errno == EAGAIN) return watch_.wait(ControlWatch::Ready::kToRead, [this] { accept_next(); });
  pause_.after(accepted ? 0ms : 100ms);  // The process may be out of descriptors.
  if (!accepted) return;
  if (clients_.size() == kMaxClients) clients_.pop_front();
  read_from(clients_.emplace_back(loop_, std::move(accepted)));
}

void ControlSocket::read_from(Client& client) {
  std::array<char, kLongestCommand> part{};
  const ssize_t size = recv(client.socket->get(), part.data(), part.size(), 0);
  const bool has_ended = size == 0 || (size < 0 && errno != EAGAIN);
  client.command.append(part.data(), static_cast<std::size_t>(std::max<ssize_t>(size, 0)));
  const std::size_t end = client.command.find('\n');
  if (end == std::string::npos && client.command.size() <= kLongestCommand && !has_ended)
    return client.watch.wait(ControlWatch::Ready::kToRead, [this, &client] { read_from(client); });
  const ControlReply reply = [socket = client.socket](const ControlAnswer& answer) { send_answer(*socket, answer); };
  const std::string command = client.command.substr(0, end);
  clients_.remove_if([&](const Client& one) { return &one == &client; });
  // Refuse an incomplete line, because a truncated command could be a different valid command.
  if (end > kLongestCommand)
    return reply({kExitBadInput,
                  {fmt::format("the command is too long or has no line end; send one line of at most {} bytes",
                               kLongestCommand)}});
  on_command_(command, reply);
}

ControlAnswer send_control_command(const std::filesystem::path& path, const std::string& line) {
  const Descriptor socket = unix_socket(0);
  set_option(socket.get(), SOL_SOCKET, SO_RCVTIMEO, kControlAnswerTimeout);
  set_option(socket.get(), SOL_SOCKET, SO_SNDTIMEO, kControlAnswerTimeout);
  if (const int error = at_path(socket, path, connect); error != 0) {
    throw std::runtime_error(fmt::format(
        "cannot reach a gateway at {}: {}; {}", path.string(), error_text(error),
        error == EACCES
            ? "use sudo, or join the socket's group"
            : "is it running, with 'control: {socket: PATH}' in its configuration? Give that path with --control"));
  }
  send(socket.get(), (line + "\n").data(), line.size() + 1, MSG_NOSIGNAL);
  std::string text;
  std::array<char, 4096> part{};
  for (ssize_t size = 0; text.size() <= kLongestAnswer && (size = recv(socket.get(), part.data(), part.size(), 0)) > 0;)
    text.append(part.data(), static_cast<std::size_t>(size));
  const auto lines = split(text, '\n');
  const auto status = to_integer<std::uint8_t>(lines.front());
  if (!status || !text.ends_with('\n'))
    throw std::runtime_error("the gateway at " + path.string() + " has not answered; check its log");
  return {*status, {lines.begin() + 1, lines.end() - 1}};
}

}  // namespace canroute
