#include "transports/carriers/tls.h"

#include "text/text.h"

#if CANROUTE_TLS
#include <fmt/core.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>

#include "transports/io/address.h"

namespace canroute {
namespace {

template <auto Free>
struct Freer {
  template <typename T>
  void operator()(T* object) const {
    Free(object);
  }
};
template <typename T, auto Free>
using Owned = std::unique_ptr<T, Freer<Free>>;

std::string openssl_problem() {
  const char* reason = ERR_reason_error_string(ERR_peek_error());
  ERR_clear_error();
  return reason != nullptr ? reason : "the connection ended";
}

// Every OpenSSL setting must succeed, because a setting that failed silently could disable a security check.
void require_openssl(bool succeeded, std::string_view what) {
  if (!succeeded) throw BadInput(fmt::format("OpenSSL cannot {}: {}", what, openssl_problem()));
}

Owned<BIO, BIO_free> reader_of(const std::string& text) {
  Owned<BIO, BIO_free> reader(BIO_new_mem_buf(text.data(), static_cast<int>(text.size())));
  require_openssl(reader != nullptr, "read a file");
  return reader;
}

int no_password(char* /*buffer*/, int /*size*/, int /*writing*/, void* /*user*/) { return -1; }

std::vector<Owned<X509, X509_free>> read_certificates(const std::string& pem, std::string_view key) {
  std::vector<Owned<X509, X509_free>> certificates;
  const auto reader = reader_of(pem);
  while (X509* certificate = PEM_read_bio_X509(reader.get(), nullptr, no_password, nullptr)) {
    certificates.emplace_back(certificate);
  }
  const bool at_end = ERR_GET_REASON(ERR_peek_last_error()) == PEM_R_NO_START_LINE;
  ERR_clear_error();
  if (!at_end) throw BadInput(fmt::format("certificate {} in the '{}' file is damaged", certificates.size() + 1, key));
  if (certificates.empty()) throw BadInput(fmt::format("the '{}' file holds no certificate in PEM form", key));
  return certificates;
}

class OpenSslStream final : public TlsStream {
 public:
  OpenSslStream(Descriptor socket, SSL* session) : TlsStream(std::move(socket), true), session_(session) {
    if (session != nullptr && SSL_set_fd(session, fd()) != 1) session_.reset();  // The handshake then fails.
  }

  Progress do_handshake() override {
    ERR_clear_error();
    const int result = session_ ? SSL_do_handshake(session_.get()) : -1;
    if (result == 1) return Progress::kDone;
    const int error = session_ ? SSL_get_error(session_.get(), result) : SSL_ERROR_SSL;
    if (error == SSL_ERROR_WANT_READ) return Progress::kNeedsRead;
    if (error == SSL_ERROR_WANT_WRITE) return Progress::kNeedsWrite;
    const long verdict = session_ ? SSL_get_verify_result(session_.get()) : X509_V_OK;
    const bool plain_text = ERR_GET_REASON(ERR_peek_error()) == SSL_R_WRONG_VERSION_NUMBER;
    if (verdict != X509_V_OK) {
      end(fmt::format("its certificate is refused: {}", X509_verify_cert_error_string(verdict)));
    } else {
      end(plain_text ? "it does not speak TLS; use 'tls' at both ends or at neither"
                     : "TLS failed: " + openssl_problem());
    }
    return Progress::kFailed;
  }

  Transfer read(std::span<std::uint8_t> buffer, TimePoint& /*received*/) override {
    std::size_t size = 0;
    return SSL_read_ex(session_.get(), buffer.data(), buffer.size(), &size) == 1 ? Transfer{size} : failure();
  }

  Transfer write(Bytes bytes) override {
    std::size_t size = 0;
    return SSL_write_ex(session_.get(), bytes.data(), bytes.size(), &size) == 1 ? Transfer{size} : failure();
  }

  [[nodiscard]] bool holds_input() const override { return SSL_pending(session_.get()) > 0; }

 private:
  Transfer failure() {
    const int error = SSL_get_error(session_.get(), 0);
    if (error == SSL_ERROR_WANT_READ || error == SSL_ERROR_WANT_WRITE) return {};
    if (error == SSL_ERROR_ZERO_RETURN) return end("closed by the other end");
    const std::string cause = error == SSL_ERROR_SYSCALL ? error_text() : "TLS failed: " + openssl_problem();
    ERR_clear_error();
    return end(cause);
  }

  Owned<SSL, SSL_free> session_;
};

class OpenSslContext final : public TlsContext {
 public:
  explicit OpenSslContext(const TlsSettings& settings)
      : context_(SSL_CTX_new(TLS_method())),
        peer_name_(settings.peer_name),
        is_server_(settings.is_server),
        verifies_(settings.verify_peer),
        fingerprint_(std::hash<std::string>()(fmt::format("{}|{}|{}|{}|{}", settings.certificate, settings.key,
                                                          settings.authority, settings.peer_name, verifies_))) {
    SSL_CTX* context = context_.get();
    require_openssl(context != nullptr, "start");
    require_openssl(SSL_CTX_set_min_proto_version(context, TLS1_3_VERSION) == 1, "require TLS 1.3");
    SSL_CTX_set_mode(context, SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER);
    // Our protocols frame their own records, so they notice a truncated stream.
    SSL_CTX_set_options(context, SSL_OP_IGNORE_UNEXPECTED_EOF);
    require_openssl(SSL_CTX_set_num_tickets(context, 0) == 1, "turn session tickets off");
    if (!settings.certificate.empty()) use_identity(settings);
    if (settings.verify_peer) check_peers(settings);
  }

  std::shared_ptr<TlsStream> wrap(Descriptor socket) override {
    SSL* session = SSL_new(context_.get());
    if (session != nullptr && is_server_) SSL_set_accept_state(session);
    if (session != nullptr && !is_server_) {
      SSL_set_connect_state(session);
      const bool is_name = !peer_name_.empty() && !Address::from_number(peer_name_, 0);
      if (is_name && SSL_set_tlsext_host_name(session, peer_name_.c_str()) != 1)
        SSL_free(std::exchange(session, nullptr));
    }
    return std::make_shared<OpenSslStream>(std::move(socket), session);
  }

  [[nodiscard]] bool verifies_peer() const override { return verifies_; }
  [[nodiscard]] std::string fingerprint() const override { return std::to_string(fingerprint_); }

 private:
  void check_peers(const TlsSettings& settings) {
    SSL_CTX* context = context_.get();
    for (const auto& authority : read_certificates(settings.authority, "ca"))
      require_openssl(X509_STORE_add_cert(SSL_CTX_get_cert_store(context), authority.get()) == 1,
                      "trust the 'ca' file");
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, nullptr);
    X509_VERIFY_PARAM* checks = SSL_CTX_get0_param(context);
    // Without this, OpenSSL trusts only a chain that ends at a self-signed root.
    require_openssl(X509_VERIFY_PARAM_set_flags(checks, X509_V_FLAG_PARTIAL_CHAIN) == 1, "trust the 'ca' file");
    if (peer_name_.empty()) return;
    // An IP address in a certificate has no scope such as "%eth0", so compare without it.
    const auto address = Address::from_number(peer_name_, 0);
    const bool has_nul = peer_name_.find('\0') != std::string::npos;
    if (has_nul || (address ? X509_VERIFY_PARAM_set1_ip_asc(checks, address->host().c_str())
                            : X509_VERIFY_PARAM_set1_host(checks, peer_name_.data(), peer_name_.size())) != 1) {
      throw BadInput(fmt::format("{} is not a valid host name or IP address for a certificate", in_quotes(peer_name_)));
    }
  }

  void use_identity(const TlsSettings& settings) {
    SSL_CTX* context = context_.get();
    const auto chain = read_certificates(settings.certificate, "certificate");
    if (SSL_CTX_use_certificate(context, chain.front().get()) != 1) {
      throw BadInput("the certificate cannot be used: " + openssl_problem());
    }
    for (std::size_t i = 1; i < chain.size(); ++i)
      require_openssl(SSL_CTX_add1_chain_cert(context, chain[i].get()) == 1, "use an intermediate certificate");
    const Owned<EVP_PKEY, EVP_PKEY_free> key(
        PEM_read_bio_PrivateKey(reader_of(settings.key).get(), nullptr, no_password, nullptr));
    const bool fits = key && SSL_CTX_use_PrivateKey(context, key.get()) == 1 && SSL_CTX_check_private_key(context) == 1;
    ERR_clear_error();
    if (!key) throw BadInput("the 'key' file holds no private key in PEM form without a passphrase");
    if (!fits) throw BadInput("the key does not belong to the certificate");
  }

  Owned<SSL_CTX, SSL_CTX_free> context_;
  std::string peer_name_;
  bool is_server_;
  bool verifies_;
  std::size_t fingerprint_;
};

}  // namespace

std::shared_ptr<TlsContext> TlsContext::create(const TlsSettings& settings) {
  return std::make_shared<OpenSslContext>(settings);
}

}  // namespace canroute
#else
std::shared_ptr<canroute::TlsContext> canroute::TlsContext::create(const TlsSettings& /*settings*/) {
  throw BadInput("this canroute was built without TLS; build it with -DCANROUTE_TLS=ON");
}
#endif
