#pragma once

#include <array>
#include <memory>

#include "base/slice.h"

struct evp_cipher_ctx_st;

// OpenSSL's ciphers, for data at rest.
namespace splaygate {

struct FreeCipherContext {
  void operator()(evp_cipher_ctx_st* context) const;
};
using CipherContext = std::unique_ptr<evp_cipher_ctx_st, FreeCipherContext>;

// AES-256-XTS on whole blocks of a medium. No 16 bytes depend on any others, so a torn block holds old and
// new sectors, as it would in plain text.
class BlockCipher {
 public:
  using Key = std::array<uint8_t, 64>;

  explicit BlockCipher(const Key& key);

  void encrypt(uint64_t offset, Bytes plain, MutableBytes into);
  // A sector of zeroes was never written, and stays as it is.
  void decrypt(uint64_t offset, MutableBytes bytes);

 private:
  CipherContext encrypting_;
  CipherContext decrypting_;
};

// AES-256-CTR for a temporary file that is written once, from its start. Its key is never stored.
class StreamCipher {
 public:
  StreamCipher();

  // The bytes that follow those of the last call.
  void encrypt(Bytes plain, MutableBytes into);
  // From the start of the file. Nothing is encrypted after this.
  void decrypt(MutableBytes bytes);

 private:
  CipherContext context_;
};

using WrappedKey = std::array<uint8_t, sizeof(BlockCipher::Key) + 8>;

// AES Key Wrap (RFC 3394), under a key that PBKDF2-HMAC-SHA256 makes of a secret.
class KeyWrapper {
 public:
  KeyWrapper(std::string_view secret, Bytes salt, uint32_t iterations);

  WrappedKey wrap(const BlockCipher::Key& key) const;
  // False if it was wrapped under another secret.
  bool unwrap(Bytes wrapped, BlockCipher::Key& into) const;

 private:
  std::array<uint8_t, 32> key_{};
};

void fill_at_random(MutableBytes bytes);

}  // namespace splaygate
