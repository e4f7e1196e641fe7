#include "base/block/cipher.h"

#include <openssl/err.h>
#include <openssl/evp.h>
#include <openssl/rand.h>

#include "base/block/local_device.h"
#include "base/block/medium_format.h"

namespace splaygate {
namespace {

constexpr size_t kTornUnitBytes = 512;

using InitialValue = std::array<uint8_t, 16>;

CipherContext make_context(const EVP_CIPHER* cipher, Bytes key, bool encrypts) {
  CipherContext context(EVP_CIPHER_CTX_new());
  SG_CHECK(context &&
           EVP_CipherInit_ex(context.get(), cipher, nullptr, key.data(), nullptr, encrypts ? 1 : 0) == 1);
  return context;
}

// The number is little-endian, as IEEE 1619 has it.
void begin_at(const CipherContext& context, uint64_t number) {
  InitialValue value{};
  std::memcpy(value.data(), &number, sizeof number);
  SG_CHECK(EVP_CipherInit_ex(context.get(), nullptr, nullptr, nullptr, value.data(), -1) == 1);
}

bool transform(const CipherContext& context, Bytes from, MutableBytes into) {
  int count = 0;
  return EVP_CipherUpdate(context.get(), into.data(), &count, from.data(), static_cast<int>(from.size())) ==
         1;
}

}  // namespace

void FreeCipherContext::operator()(EVP_CIPHER_CTX* context) const { EVP_CIPHER_CTX_free(context); }

BlockCipher::BlockCipher(const Key& key)
    : encrypting_(make_context(EVP_aes_256_xts(), key, true)),
      decrypting_(make_context(EVP_aes_256_xts(), key, false)) {}

void BlockCipher::encrypt(uint64_t offset, Bytes plain, MutableBytes into) {
  for (size_t at = 0; at < plain.size(); at += kMediumBlockBytes) {
    begin_at(encrypting_, (offset + at) / kMediumBlockBytes);
    SG_CHECK(transform(encrypting_, plain.subspan(at, kMediumBlockBytes), into.subspan(at)));
  }
}

void BlockCipher::decrypt(uint64_t offset, MutableBytes bytes) {
  for (size_t at = 0; at < bytes.size(); at += kMediumBlockBytes) {
    const MutableBytes block = bytes.subspan(at, kMediumBlockBytes);
    std::array<bool, kMediumBlockBytes / kTornUnitBytes> blank{};
    for (size_t i = 0; i < blank.size(); ++i)
      blank[i] = is_blank(block.subspan(i * kTornUnitBytes, kTornUnitBytes));
    begin_at(decrypting_, (offset + at) / kMediumBlockBytes);
    SG_CHECK(transform(decrypting_, block, block));
    for (size_t i = 0; i < blank.size(); ++i) {
      if (blank[i]) std::fill_n(&block[i * kTornUnitBytes], kTornUnitBytes, 0);
    }
  }
}

StreamCipher::StreamCipher() {
  std::array<uint8_t, 32> key{};
  fill_at_random(key);
  context_ = make_context(EVP_aes_256_ctr(), key, true);
  begin_at(context_, 0);
}

void StreamCipher::encrypt(Bytes plain, MutableBytes into) { SG_CHECK(transform(context_, plain, into)); }

void StreamCipher::decrypt(MutableBytes bytes) {
  begin_at(context_, 0);
  SG_CHECK(transform(context_, bytes, bytes));
}

KeyWrapper::KeyWrapper(std::string_view secret, Bytes salt, uint32_t iterations) {
  SG_CHECK(PKCS5_PBKDF2_HMAC(secret.data(), static_cast<int>(secret.size()), salt.data(),
                             static_cast<int>(salt.size()), static_cast<int>(iterations), EVP_sha256(),
                             static_cast<int>(key_.size()), key_.data()) == 1);
}

WrappedKey KeyWrapper::wrap(const BlockCipher::Key& key) const {
  WrappedKey wrapped{};
  SG_CHECK(transform(make_context(EVP_aes_256_wrap(), key_, true), key, wrapped));
  return wrapped;
}

bool KeyWrapper::unwrap(Bytes wrapped, BlockCipher::Key& into) const {
  WrappedKey plain{};
  const bool fits = wrapped.size() == plain.size() &&
                    transform(make_context(EVP_aes_256_wrap(), key_, false), wrapped, plain);
  ERR_clear_error();
  std::copy_n(plain.begin(), into.size(), into.begin());
  return fits;
}

void fill_at_random(MutableBytes bytes) {
  SG_CHECK(RAND_priv_bytes(bytes.data(), static_cast<int>(bytes.size())) == 1);
}

}  // namespace splaygate
