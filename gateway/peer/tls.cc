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

TlsContext::TlsContext(const std::string& secret, uint64_t records_per_key)
    : records_per_key_(records_per_key), context_(SSL_CTX_new(TLS_method())) {
  SHA256(bytes_of(secret).data(), secret.size(), key_.data());
  if (context_ == nullptr || SSL_CTX_set_min_proto_version(context_, TLS1_3_VERSION) != 1 ||
      SSL_CTX_set_ciphersuites(context_, "TLS_AES_128_GCM_SHA256") != 1) {
    SSL_CTX_free(context_);
    throw std::runtime_error("this system's OpenSSL does not offer TLS 1.3 with AES-128-GCM");
  }
  SSL_CTX_set_app_data(context_, this);
  // A ticket would be sealed by libssl, under the key and the number of TlsRecords' first record.
  SSL_CTX_set_num_tickets(context_, 0);
  // This is the only way in which libssl gives out the secrets. Nothing is logged.
  SSL_CTX_set_keylog_callback(context_, [](const SSL* ssl, const char* line) {
    static_cast<TlsHandshake*>(SSL_get_app_data(ssl))->take_secret(line);
  });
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

TlsHandshake::TlsHandshake(const TlsContext& context, bool is_client, io::Reader& input, io::Writer& output)
    : context_(context),
      is_client_(is_client),
      input_(input),
      output_(output),
      ssl_(SSL_new(context.context_)) {
  SG_CHECK(ssl_ != nullptr);
  SSL_set_app_data(ssl_, this);
  SSL_set_read_ahead(ssl_, 0);
  BIO* both_ways = make_bio();
  SSL_set_bio(ssl_, both_ways, both_ways);
  if (is_client) {
    // No authority is trusted, so a server that offers a certificate instead of the key is refused.
    SSL_set_verify(ssl_, SSL_VERIFY_PEER, nullptr);
    SSL_set_connect_state(ssl_);
  } else {
    SSL_set_accept_state(ssl_);
  }
}

TlsHandshake::~TlsHandshake() { SSL_free(ssl_); }

BIO* TlsHandshake::make_bio() {
  static const BIO_METHOD* const kMethod = [] {
    BIO_METHOD* method = BIO_meth_new(BIO_get_new_index() | BIO_TYPE_SOURCE_SINK, "splaygate");
    SG_CHECK(method != nullptr);
    BIO_meth_set_read_ex(method, [](BIO* bio, char* into, size_t room, size_t* count) {
      *count = static_cast<TlsHandshake*>(BIO_get_data(bio))
                   ->input_.take_buffered({reinterpret_cast<uint8_t*>(into), room});
      BIO_clear_retry_flags(bio);
      if (*count > 0) return 1;
      BIO_set_retry_read(bio);
      return 0;
    });
    BIO_meth_set_write_ex(method, [](BIO* bio, const char* from, size_t size, size_t* count) {
      static_cast<TlsHandshake*>(BIO_get_data(bio))->output_.add(Slice::copy_of(bytes_of({from, size})));
      *count = size;
      return 1;
    });
    BIO_meth_set_ctrl(method,
                      [](BIO*, int command, long, void*) { return command == BIO_CTRL_FLUSH ? 1L : 0L; });
    return method;
  }();
  BIO* bio = BIO_new(kMethod);
  SG_CHECK(bio != nullptr);
  BIO_set_data(bio, this);
  BIO_set_init(bio, 1);
  return bio;
}

// A line is a label, the client's random number and the secret, with spaces between.
void TlsHandshake::take_secret(const char* line) {
  const std::string_view text = line;
  const bool is_clients = text.starts_with("CLIENT_TRAFFIC_SECRET_0 ");
  if (!is_clients && !text.starts_with("SERVER_TRAFFIC_SECRET_0 ")) return;
  auto& secret = (is_clients ? client_secret_ : server_secret_).bytes;
  size_t size = 0;
  if (OPENSSL_hexstr2buf_ex(secret.data(), secret.size(), &size, line + text.rfind(' ') + 1, '\0') == 1 &&
      size == secret.size())
    ++secrets_taken_;
}

TlsProgress TlsHandshake::advance() {
  const int error = SSL_get_error(ssl_, SSL_do_handshake(ssl_));
  ERR_clear_error();
  if (error == SSL_ERROR_WANT_READ) return TlsProgress::kNeedsInput;
  const bool agreed = error == SSL_ERROR_NONE && SSL_session_reused(ssl_) == 1 && secrets_taken_ == 2;
  return agreed ? TlsProgress::kDone : TlsProgress::kFailed;
}

}  // namespace splaygate::peer
