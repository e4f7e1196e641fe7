#pragma once

#include <array>

#include "base/slice.h"

struct evp_cipher_ctx_st;

namespace splaygate::peer {

// What a TLS handshake agrees on for one direction. It is wiped when it goes.
struct TrafficSecret : Immovable {
  ~TrafficSecret();

  std::array<uint8_t, 32> bytes{};
};

// Protects one direction's records with OpenSSL's AES-128-GCM, as RFC 8446 has it in 5.2, 5.3, 7.2 and 7.3.
// A record is its header, its text and a tag, and is changed in place.
class RecordCipher : Immovable {
 public:
  enum class Use { kSeal, kOpen };

  static constexpr size_t kHeaderBytes = 5;
  static constexpr size_t kTagBytes = 16;

  RecordCipher(const TrafficSecret& secret, Use use);
  ~RecordCipher();

  void seal(MutableBytes record);
  // False unless it is the next record, as it was sealed. Its text must not be used then.
  [[nodiscard]] bool open(MutableBytes record);

  // Goes on to the next key.
  void renew();
  uint64_t records_under_key() const { return sequence_; }

 private:
  void derive_key();
  bool transform(MutableBytes record);

  TrafficSecret secret_;
  Use use_;
  evp_cipher_ctx_st* context_;
  std::array<uint8_t, 12> iv_{};
  uint64_t sequence_ = 0;
};

}  // namespace splaygate::peer
