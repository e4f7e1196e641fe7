#pragma once

#include <array>
#include <memory>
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
  // The pre-shared key is the SHA-256 of `secret`.
  explicit TlsContext(const std::string& secret);
  ~TlsContext();

 private:
  friend class TlsSession;

  static unsigned copy_key(ssl_st* ssl, unsigned char* key, unsigned room);

  std::array<uint8_t, 32> key_{};
  ssl_ctx_st* context_;
};

// One end of a connection. It never waits: it takes what `input` has buffered, and queues on `output`.
class TlsSession : Immovable {
 public:
  enum class Progress { kDone, kNeedsInput, kFailed };

  TlsSession(const TlsContext& context, bool is_client, io::Reader& input, io::Writer& output);
  ~TlsSession();

  Progress handshake();
  // Fills `into` from its front, and shortens it by that much.
  Progress decrypt(MutableBytes& into);
  void encrypt(Bytes plain);

 private:
  bio_st* make_bio();
  Progress progress_after(int result);

  io::Reader& input_;
  io::Writer& output_;
  ssl_st* ssl_;
};

}  // namespace splaygate::peer
