// The parser that socketcand's client and server share. A message is a list of words between < and >.
#pragma once

#include "transports/protocols/protocol.h"

namespace canroute {

class SocketcandSession : public Session {
 public:
  explicit SocketcandSession(SessionHost& host) : host_(host) {}
  std::size_t decode(Bytes input) final;

 protected:
  virtual void handle(std::string_view command, std::string_view arguments) = 0;
  [[nodiscard]] SessionHost& host() const { return host_; }

  // Parses an id from the front of `words`, in the notation of any known client. Returns false if there is no valid id.
  static bool take_id(std::string_view& words, Frame& frame);
  // Parses "ID LENGTH BYTE ...", which must be all of `words`.
  static bool take_frame(std::string_view& words, Frame& frame);
  static std::optional<std::uint32_t> to_word(std::string_view hex);

 private:
  SessionHost& host_;
  bool saw_valid_input_ = false;
  bool skipping_ = false;
};

std::unique_ptr<Session> make_socketcand_server(SessionHost& host);
std::unique_ptr<Session> make_socketcand_client(SessionHost& host);

}  // namespace canroute
