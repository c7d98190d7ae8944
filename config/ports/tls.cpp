#include "config/ports/tls.h"

namespace canroute {

const Shape& tls_shape() {
  using namespace shapes;
  static const Shape shape = map({
      {"certificate", named("file"),
       "The gateway's certificate in PEM form, followed by any intermediate certificates."},
      {"key", named("file"), "The certificate's private key, in PEM form without a passphrase."},
      {"ca", named("file"), "The root or intermediate authority that must have signed the peer's certificate."},
      {"peer_name", named("text"),
       "The name that the peer's certificate must have. With `connect`, the default is the host in that address."},
      {"verify_peer", named("flag"), "`false` accepts any peer, and only encrypts. Default `true`."},
  });
  return shape;
}

std::shared_ptr<TlsContext> read_tls(const Value& value, const TcpCarrierSettings& carrier) {
  const Fields fields(value, tls_shape(), "'tls'");
  TlsSettings settings{.peer_name = carrier.is_tcp_client ? carrier.address.host : "",
                       .is_server = !carrier.is_tcp_client};
  fields.read("certificate", [&](const Value& file) { settings.certificate = file.file_text() + "\n"; });
  fields.read("key", [&](const Value& file) { settings.key = file.file_text(); });
  fields.read("ca", [&](const Value& file) { settings.authority = file.file_text(); });
  fields.read("peer_name", [&](const Value& name) { settings.peer_name = name.text(); });
  fields.read_flag("verify_peer", settings.verify_peer);
  fields.stop_if_errors();
  if (fields.has("certificate") != fields.has("key") || (settings.is_server && !fields.has("key"))) {
    value.fail("'tls' needs both 'certificate' and 'key'");
  }
  if (settings.verify_peer && !fields.has("ca"))
    value.fail("'tls' needs 'ca' to verify the peer, or 'verify_peer: false'");
  return TlsContext::create(settings);
}

}  // namespace canroute
