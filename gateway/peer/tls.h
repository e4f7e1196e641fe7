#pragma once

#include <array>
#include <memory>
#include <string>

#include "gateway/io/reader.h"
#include "gateway/io/writer.h"
#include "gateway/peer/record_cipher.h"

struct bio_st;
struct ssl_ctx_st;
struct ssl_st;

namespace splaygate::peer {

// TLS 1.3 with a key that all nodes share, and an ephemeral key exchange. There are no certificates.
class TlsContext : Immovable {
 public:
  // RFC 8446 allows AES-GCM 2^24.5 full records under one key.
  static constexpr uint64_t kRecordsPerKey = 1 << 24;

  // The pre-shared key is the SHA-256 of `secret`.
  explicit TlsContext(const std::string& secret, uint64_t records_per_key = kRecordsPerKey);
  ~TlsContext();

 private:
  friend class TlsHandshake;

  static unsigned copy_key(ssl_st* ssl, unsigned char* key, unsigned room);

  std::array<uint8_t, 32> key_{};
  uint64_t records_per_key_;
  ssl_ctx_st* context_;
};

enum class TlsProgress { kDone, kNeedsInput, kFailed };

// One end of a handshake. It never waits: it takes what `input` has buffered, but nothing past its own end,
// and queues on `output`.
class TlsHandshake : Immovable {
 public:
  TlsHandshake(const TlsContext& context, bool is_client, io::Reader& input, io::Writer& output);
  ~TlsHandshake();

  TlsProgress advance();

  // These are for once it is done.
  const TrafficSecret& own_secret() const { return is_client_ ? client_secret_ : server_secret_; }
  const TrafficSecret& peer_secret() const { return is_client_ ? server_secret_ : client_secret_; }
  uint64_t records_per_key() const { return context_.records_per_key_; }

 private:
  friend class TlsContext;

  bio_st* make_bio();
  void take_secret(const char* line);

  const TlsContext& context_;
  bool is_client_;
  io::Reader& input_;
  io::Writer& output_;
  ssl_st* ssl_;
  TrafficSecret client_secret_;
  TrafficSecret server_secret_;
  unsigned secrets_taken_ = 0;
};

}  // namespace splaygate::peer
