#include "gateway/peer/tls.h"

#include <openssl/err.h>
#include <openssl/ssl.h>

#include <cstring>

namespace splaygate::peer {
namespace {

constexpr std::string_view kKeyIdentity = "splaygate";
constexpr size_t kRecordBytes = SSL3_RT_MAX_PLAIN_LENGTH;

}  // namespace

TlsSession::TlsSession(const TlsContext& context, std::optional<size_t> offer, io::Reader& input,
                       io::Writer& output)
    : context_(context),
      records_per_key_(context.records_per_key_),
      is_client_(offer.has_value()),
      key_(offer.value_or(0)),
      may_begin_again_(!is_client_),
      input_(input),
      output_(output) {
  if (is_client_ && context.has_certificate()) key_ = key_ == 0 ? context.keys_.size() : key_ - 1;
  begin();
}

TlsSession::~TlsSession() { SSL_free(ssl_); }

void TlsSession::begin() {
  SSL_free(ssl_);
  ssl_ = SSL_new(context_.context_.get());
  SG_CHECK(ssl_ != nullptr);
  SSL_set_app_data(ssl_, this);
  BIO* both_ways = make_bio();
  SSL_set_bio(ssl_, both_ways, both_ways);
  // With a key, no certificate is asked for.
  SSL_set_verify(ssl_, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, nullptr);
  const bool has_key = key_ < context_.keys_.size();
  if (is_client_) {
    SSL_set_connect_state(ssl_);
    if (!has_key) return;
    SSL_set_psk_client_callback(ssl_, [](SSL* ssl, const char*, char* identity, unsigned identity_room,
                                         unsigned char* key, unsigned room) {
      if (identity_room <= kKeyIdentity.size()) return 0U;
      identity[kKeyIdentity.copy(identity, kKeyIdentity.size())] = '\0';
      return static_cast<TlsSession*>(SSL_get_app_data(ssl))->copy_key(key, room);
    });
    return;
  }
  SSL_set_accept_state(ssl_);
  // libssl takes a key for a session to resume, and a server that verifies resumes none without this.
  SSL_set_session_id_context(ssl_, bytes_of(kKeyIdentity).data(), kKeyIdentity.size());
  if (!has_key) return;
  SSL_set_psk_server_callback(ssl_, [](SSL* ssl, const char* identity, unsigned char* key, unsigned room) {
    if (identity == nullptr || identity != kKeyIdentity) return 0U;
    return static_cast<TlsSession*>(SSL_get_app_data(ssl))->copy_key(key, room);
  });
}

unsigned TlsSession::copy_key(unsigned char* key, unsigned room) {
  const auto& shared = context_.keys_[key_].bytes;
  if (room < shared.size()) return 0;
  has_used_key_ = true;
  std::memcpy(key, shared.data(), shared.size());
  return static_cast<unsigned>(shared.size());
}

size_t TlsSession::take_input(MutableBytes into) {
  size_t count = std::min(into.size(), hello_.size() - hello_taken_);
  if (count > 0) {
    std::ranges::copy(Bytes(hello_).subspan(hello_taken_, count), into.begin());
  } else {
    count = input_.read_some(into);
    if (!may_begin_again_) return count;
    std::ranges::copy(into.first(count), std::back_inserter(hello_));
  }
  hello_taken_ += count;
  return count;
}

BIO* TlsSession::make_bio() {
  static const BIO_METHOD* const kMethod = [] {
    BIO_METHOD* method = BIO_meth_new(BIO_get_new_index() | BIO_TYPE_SOURCE_SINK, "splaygate");
    SG_CHECK(method != nullptr);
    BIO_meth_set_read_ex(method, [](BIO* bio, char* into, size_t room, size_t* count) {
      *count =
          static_cast<TlsSession*>(BIO_get_data(bio))->take_input({reinterpret_cast<uint8_t*>(into), room});
      BIO_clear_retry_flags(bio);
      if (*count > 0) return 1;
      BIO_set_retry_read(bio);
      return 0;
    });
    BIO_meth_set_write_ex(method, [](BIO* bio, const char* from, size_t size, size_t* count) {
      TlsSession& session = *static_cast<TlsSession*>(BIO_get_data(bio));
      Slice bytes = Slice::copy_of(bytes_of({from, size}));
      if (session.may_begin_again_) {
        session.answer_.push_back(std::move(bytes));
      } else {
        session.output_.add(std::move(bytes));
      }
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
  TlsProgress progress = progress_after(SSL_do_handshake(ssl_));
  while (progress == TlsProgress::kFailed && may_begin_again_ && has_used_key_ &&
         key_ + 1 < context_.keys_.size()) {
    ++key_;
    hello_taken_ = 0;
    answer_.clear();
    failed_ = false;
    begin();
    progress = progress_after(SSL_do_handshake(ssl_));
  }
  if (!answer_.empty()) may_begin_again_ = false;
  for (Slice& piece : std::exchange(answer_, {})) output_.add(std::move(piece));
  if (progress == TlsProgress::kDone) note_security();
  if (progress == TlsProgress::kDone && security_.kind == Security::Kind::kNone)
    progress = TlsProgress::kFailed;
  if (progress == TlsProgress::kFailed) problem_ = describe_failure();
  return progress;
}

void TlsSession::note_security() {
  // That is how libssl says that the pre-shared key was used.
  if (SSL_session_reused(ssl_) == 1) {
    const TlsContext::Key& key = context_.keys_.at(key_);
    security_ = {Security::Kind::kSharedKey, key.fingerprint, key.file};
    return;
  }
  const STACK_OF(X509)* path = SSL_get0_verified_chain(ssl_);
  if (!context_.has_certificate() || sk_X509_num(path) < 1 || SSL_get_verify_result(ssl_) != X509_V_OK)
    return;
  security_ = {.kind = Security::Kind::kCertificate,
               .fingerprint = context_.own_fingerprint_,
               .peer = Certificate(sk_X509_value(path, 0)),
               .authority = Certificate(sk_X509_value(path, sk_X509_num(path) - 1)).fingerprint()};
}

std::string TlsSession::describe_failure() const {
  const long verdict = SSL_get_verify_result(ssl_);
  if (verdict != X509_V_OK && context_.has_certificate())
    return std::string("its certificate is not accepted: ") + X509_verify_cert_error_string(verdict);
  if (verdict != X509_V_OK || (!is_client_ && !has_used_key_ && !context_.has_certificate()))
    return "it has a certificate, and this node has no chain.tls";
  if (has_used_key_) return "its key is not the one in chain.key_file";
  return "it has no certificate, or does not accept this node's";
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
