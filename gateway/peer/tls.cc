#include "gateway/peer/tls.h"

#include <openssl/err.h>
#include <openssl/sha.h>
#include <openssl/ssl.h>

#include <cstring>
#include <stdexcept>

namespace splaygate::peer {
namespace {

constexpr std::string_view kKeyIdentity = "splaygate";
constexpr size_t kRecordBytes = SSL3_RT_MAX_PLAIN_LENGTH;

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
  // Nothing is resumed, and an earlier release takes a ticket for garbage.
  SSL_CTX_set_num_tickets(context_, 0);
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

TlsSession::TlsSession(const TlsContext& context, bool is_client, io::Reader& input, io::Writer& output)
    : records_per_key_(context.records_per_key_),
      input_(input),
      output_(output),
      ssl_(SSL_new(context.context_)) {
  SG_CHECK(ssl_ != nullptr);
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

TlsSession::~TlsSession() { SSL_free(ssl_); }

BIO* TlsSession::make_bio() {
  static const BIO_METHOD* const kMethod = [] {
    BIO_METHOD* method = BIO_meth_new(BIO_get_new_index() | BIO_TYPE_SOURCE_SINK, "splaygate");
    SG_CHECK(method != nullptr);
    BIO_meth_set_read_ex(method, [](BIO* bio, char* into, size_t room, size_t* count) {
      *count = static_cast<TlsSession*>(BIO_get_data(bio))
                   ->input_.read_some({reinterpret_cast<uint8_t*>(into), room});
      BIO_clear_retry_flags(bio);
      if (*count > 0) return 1;
      BIO_set_retry_read(bio);
      return 0;
    });
    BIO_meth_set_write_ex(method, [](BIO* bio, const char* from, size_t size, size_t* count) {
      static_cast<TlsSession*>(BIO_get_data(bio))->output_.add(Slice::copy_of(bytes_of({from, size})));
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

TlsProgress TlsSession::handshake() {
  ERR_clear_error();
  const TlsProgress progress = progress_after(SSL_do_handshake(ssl_));
  // That is how libssl says that the pre-shared key was used.
  return progress == TlsProgress::kDone && SSL_session_reused(ssl_) != 1 ? TlsProgress::kFailed : progress;
}

bool TlsSession::write(Bytes first, const SliceList& rest) {
  auto next = rest.begin();
  Bytes piece = first;
  size_t left = first.size() + size_of(rest);
  Buffer buffer(std::min(left, kRecordBytes));
  while (left > 0 && !failed_) {
    const MutableBytes content = buffer.bytes().first(std::min(left, kRecordBytes));
    for (MutableBytes room = content; !room.empty();) {
      if (piece.empty()) piece = next++->bytes();
      const size_t taken = std::min(piece.size(), room.size());
      std::copy_n(piece.begin(), taken, room.begin());
      piece = piece.subspan(taken);
      room = room.subspan(taken);
    }
    left -= content.size();
    failed_ = !write_record(content);
  }
  return !failed_;
}

// libssl does not renew a key by itself.
bool TlsSession::write_record(Bytes content) {
  if (records_under_key_ >= records_per_key_) {
    if (SSL_key_update(ssl_, SSL_KEY_UPDATE_NOT_REQUESTED) != 1) return false;
    records_under_key_ = 0;
  }
  ++records_under_key_;
  size_t written = 0;
  return SSL_write_ex(ssl_, content.data(), content.size(), &written) == 1;
}

TlsProgress TlsSession::read(MutableBytes& into) {
  TlsProgress progress = failed_ ? TlsProgress::kFailed : TlsProgress::kDone;
  ERR_clear_error();
  while (progress == TlsProgress::kDone && !into.empty()) {
    size_t count = 0;
    progress = progress_after(SSL_read_ex(ssl_, into.data(), into.size(), &count));
    into = into.subspan(count);
  }
  return progress;
}

// The thread's queue of errors must have been empty before the call that gave `result`.
TlsProgress TlsSession::progress_after(int result) {
  if (result == 1) return TlsProgress::kDone;
  if (SSL_get_error(ssl_, result) == SSL_ERROR_WANT_READ) return TlsProgress::kNeedsInput;
  ERR_clear_error();
  failed_ = true;
  return TlsProgress::kFailed;
}

}  // namespace splaygate::peer
