#include "gateway/peer/tls.h"

#include <openssl/err.h>
#include <openssl/sha.h>
#include <openssl/ssl.h>

#include <cstring>
#include <stdexcept>

namespace splaygate::peer {
namespace {

constexpr std::string_view kKeyIdentity = "splaygate";

}  // namespace

TlsContext::TlsContext(const std::string& secret) : context_(SSL_CTX_new(TLS_method())) {
  SHA256(bytes_of(secret).data(), secret.size(), key_.data());
  if (context_ == nullptr || SSL_CTX_set_min_proto_version(context_, TLS1_3_VERSION) != 1 ||
      SSL_CTX_set_ciphersuites(context_, "TLS_AES_128_GCM_SHA256") != 1) {
    SSL_CTX_free(context_);
    throw std::runtime_error("this system's OpenSSL does not offer TLS 1.3 with AES-128-GCM");
  }
  SSL_CTX_set_app_data(context_, this);
  SSL_CTX_set_num_tickets(context_, 0);
  SSL_CTX_set_mode(context_, SSL_MODE_RELEASE_BUFFERS);
  SSL_CTX_set_psk_server_callback(
      context_, [](SSL* ssl, const char* identity, unsigned char* key, unsigned room) {
        return identity != nullptr && identity == kKeyIdentity ? copy_key(ssl, key, room) : 0;
      });
  SSL_CTX_set_psk_client_callback(context_, [](SSL* ssl, const char*, char* identity, unsigned identity_room,
                                               unsigned char* key, unsigned room) {
    if (identity_room <= kKeyIdentity.size()) return 0U;
    identity[kKeyIdentity.copy(identity, kKeyIdentity.size())] = '\0';
    return copy_key(ssl, key, room);
  });
}

TlsContext::~TlsContext() {
  SSL_CTX_free(context_);
  OPENSSL_cleanse(key_.data(), key_.size());
}

unsigned TlsContext::copy_key(SSL* ssl, unsigned char* key, unsigned room) {
  const auto& shared = static_cast<const TlsContext*>(SSL_CTX_get_app_data(SSL_get_SSL_CTX(ssl)))->key_;
  if (room < shared.size()) return 0;
  std::memcpy(key, shared.data(), shared.size());
  return static_cast<unsigned>(shared.size());
}

TlsSession::TlsSession(const TlsContext& context, bool is_client) : ssl_(SSL_new(context.context_)) {
  SG_CHECK(ssl_ != nullptr);
  SSL_set_bio(ssl_, BIO_new(BIO_s_mem()), BIO_new(BIO_s_mem()));
  if (is_client) {
    // No authority is trusted, so a server that offers a certificate instead of the key is refused.
    SSL_set_verify(ssl_, SSL_VERIFY_PEER, nullptr);
    SSL_set_connect_state(ssl_);
  } else {
    SSL_set_accept_state(ssl_);
  }
}

TlsSession::~TlsSession() { SSL_free(ssl_); }

void TlsSession::feed(Bytes received) {
  BIO_write(SSL_get_rbio(ssl_), received.data(), static_cast<int>(received.size()));
}

Slice TlsSession::take_output() {
  Buffer output(BIO_ctrl_pending(SSL_get_wbio(ssl_)));
  if (output.size() > 0) BIO_read(SSL_get_wbio(ssl_), output.bytes().data(), static_cast<int>(output.size()));
  return std::move(output).freeze();
}

TlsSession::Progress TlsSession::handshake() {
  const Progress progress = progress_after(SSL_do_handshake(ssl_));
  return progress == Progress::kDone && SSL_session_reused(ssl_) != 1 ? Progress::kFailed : progress;
}

TlsSession::Progress TlsSession::decrypt(MutableBytes& into) {
  while (!into.empty()) {
    size_t count = 0;
    const Progress progress = progress_after(SSL_read_ex(ssl_, into.data(), into.size(), &count));
    if (progress != Progress::kDone) return progress;
    into = into.subspan(count);
  }
  return Progress::kDone;
}

// It fails only on a session that has, which the reader finds out.
void TlsSession::encrypt(Bytes plain) {
  size_t count = 0;
  progress_after(SSL_write_ex(ssl_, plain.data(), plain.size(), &count));
}

TlsSession::Progress TlsSession::progress_after(int result) {
  if (result == 1) return Progress::kDone;
  const int error = SSL_get_error(ssl_, result);
  ERR_clear_error();
  return error == SSL_ERROR_WANT_READ ? Progress::kNeedsInput : Progress::kFailed;
}

}  // namespace splaygate::peer
