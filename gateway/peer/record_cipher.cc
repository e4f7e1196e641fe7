#include "gateway/peer/record_cipher.h"

#include <openssl/core_names.h>
#include <openssl/evp.h>
#include <openssl/kdf.h>

#include <string>

namespace splaygate::peer {
namespace {

void expand_label(TrafficSecret& secret, std::string label, MutableBytes into) {
  int mode = EVP_KDF_HKDF_MODE_EXPAND_ONLY;
  std::string digest = "SHA256";
  std::string prefix = "tls13 ";
  const std::array parameters{
      OSSL_PARAM_construct_int(OSSL_KDF_PARAM_MODE, &mode),
      OSSL_PARAM_construct_utf8_string(OSSL_KDF_PARAM_DIGEST, digest.data(), 0),
      OSSL_PARAM_construct_octet_string(OSSL_KDF_PARAM_KEY, secret.bytes.data(), secret.bytes.size()),
      OSSL_PARAM_construct_octet_string(OSSL_KDF_PARAM_PREFIX, prefix.data(), prefix.size()),
      OSSL_PARAM_construct_octet_string(OSSL_KDF_PARAM_LABEL, label.data(), label.size()),
      OSSL_PARAM_construct_end()};
  EVP_KDF* function = EVP_KDF_fetch(nullptr, OSSL_KDF_NAME_TLS1_3_KDF, nullptr);
  EVP_KDF_CTX* context = EVP_KDF_CTX_new(function);
  const int result = EVP_KDF_derive(context, into.data(), into.size(), parameters.data());
  EVP_KDF_CTX_free(context);
  EVP_KDF_free(function);
  SG_CHECK(result == 1);
}

OSSL_PARAM tag_of(MutableBytes record) {
  const MutableBytes tag = record.last(RecordCipher::kTagBytes);
  return OSSL_PARAM_octet_string(OSSL_CIPHER_PARAM_AEAD_TAG, tag.data(), tag.size());
}

}  // namespace

TrafficSecret::~TrafficSecret() { OPENSSL_cleanse(bytes.data(), bytes.size()); }

RecordCipher::RecordCipher(const TrafficSecret& secret, Use use) : use_(use), context_(EVP_CIPHER_CTX_new()) {
  SG_CHECK(context_ != nullptr);
  secret_.bytes = secret.bytes;
  derive_key();
}

RecordCipher::~RecordCipher() { EVP_CIPHER_CTX_free(context_); }

void RecordCipher::renew() {
  TrafficSecret next;
  expand_label(secret_, "traffic upd", next.bytes);
  secret_.bytes = next.bytes;
  derive_key();
}

void RecordCipher::derive_key() {
  std::array<uint8_t, 16> key{};
  expand_label(secret_, "key", key);
  expand_label(secret_, "iv", iv_);
  const int result = EVP_CipherInit_ex2(context_, EVP_aes_128_gcm(), key.data(), nullptr,
                                        use_ == Use::kSeal ? 1 : 0, nullptr);
  OPENSSL_cleanse(key.data(), key.size());
  SG_CHECK(result == 1);
  sequence_ = 0;
}

void RecordCipher::seal(MutableBytes record) {
  std::array<OSSL_PARAM, 2> tag{tag_of(record), OSSL_PARAM_END};
  const bool sealed = transform(record) && EVP_CIPHER_CTX_get_params(context_, tag.data()) == 1;
  SG_CHECK(sealed);
}

bool RecordCipher::open(MutableBytes record) { return transform(record); }

bool RecordCipher::transform(MutableBytes record) {
  SG_CHECK(record.size() >= kHeaderBytes + kTagBytes);
  auto nonce = iv_;
  for (size_t i = 0; i < sizeof sequence_; ++i)
    nonce[nonce.size() - 1 - i] ^= static_cast<uint8_t>(sequence_ >> 8 * i);
  ++sequence_;
  const std::array<OSSL_PARAM, 2> expected_tag{tag_of(record), OSSL_PARAM_END};
  const MutableBytes text = record.subspan(kHeaderBytes, record.size() - kHeaderBytes - kTagBytes);
  int count = 0;
  return EVP_CipherInit_ex2(context_, nullptr, nullptr, nonce.data(), -1,
                            use_ == Use::kOpen ? expected_tag.data() : nullptr) == 1 &&
         EVP_CipherUpdate(context_, nullptr, &count, record.data(), kHeaderBytes) == 1 &&
         EVP_CipherUpdate(context_, text.data(), &count, text.data(), static_cast<int>(text.size())) == 1 &&
         EVP_CipherFinal_ex(context_, text.data() + text.size(), &count) == 1;
}

}  // namespace splaygate::peer
