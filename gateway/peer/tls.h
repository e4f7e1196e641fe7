#pragma once

#include <array>
#include <string>

#include "gateway/io/reader.h"
#include "gateway/io/writer.h"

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
  friend class TlsSession;

  static unsigned copy_key(ssl_st* ssl, unsigned char* key, unsigned room);

  std::array<uint8_t, 32> key_{};
  uint64_t records_per_key_;
  ssl_ctx_st* context_;
};

enum class TlsProgress { kDone, kNeedsInput, kFailed };

// One end of a connection. It never waits: it takes what has arrived at `input`, and queues on `output`.
// A failure is final. The context is needed until the handshake has ended.
class TlsSession : Immovable {
 public:
  TlsSession(const TlsContext& context, bool is_client, io::Reader& input, io::Writer& output);
  ~TlsSession();

  // The others are for once this is done.
  TlsProgress handshake();
  // In full records, however the pieces are cut.
  [[nodiscard]] bool write(Bytes first, const SliceList& rest);
  // Fills `into` from its front, and shortens it by that much.
  TlsProgress read(MutableBytes& into);

 private:
  bio_st* make_bio();
  bool write_record(Bytes content);
  TlsProgress progress_after(int result);

  uint64_t records_per_key_;
  io::Reader& input_;
  io::Writer& output_;
  ssl_st* ssl_;
  uint64_t records_under_key_ = 0;
  bool failed_ = false;
};

}  // namespace splaygate::peer
