// Wraps a TCP socket in TLS 1.3, using OpenSSL.
#pragma once

#include <memory>
#include <string>

#include "transports/carriers/stream.h"

namespace canroute {

struct TlsSettings {
  std::string certificate;  // PEM text, as are the next two.
  std::string key;
  std::string authority;
  // The name that the peer's certificate must have. If empty, any certificate that the authority signed is accepted.
  std::string peer_name;
  bool verify_peer = true;
  bool is_server = false;
};

// A stream that can be read and written only after its handshake has finished.
class TlsStream : public Stream {
 public:
  enum class Progress : std::uint8_t { kDone, kNeedsRead, kNeedsWrite, kFailed };
  using Stream::Stream;
  // Advances the handshake. This takes milliseconds of processor time, so call it on the control thread.
  virtual Progress do_handshake() = 0;
};

class TlsContext {
 public:
  // Throws BadInput for unusable certificates or keys, or if the program was built without TLS.
  static std::shared_ptr<TlsContext> create(const TlsSettings& settings);
  virtual ~TlsContext() = default;
  virtual std::shared_ptr<TlsStream> wrap(Descriptor socket) = 0;
  [[nodiscard]] virtual bool verifies_peer() const = 0;
  // Equal for contexts that were made from equal settings.
  [[nodiscard]] virtual std::string fingerprint() const = 0;
};

}  // namespace canroute
