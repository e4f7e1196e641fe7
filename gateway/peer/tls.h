#pragma once

#include <array>
#include <memory>
#include <string>

#include "base/slice.h"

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

// One end of a connection. It does no I/O: bytes go in through feed(), and come out of take_output().
class TlsSession : Immovable {
 public:
  enum class Progress { kDone, kNeedsInput, kFailed };

  TlsSession(const TlsContext& context, bool is_client);
  ~TlsSession();

  void feed(Bytes received);
  Slice take_output();

  Progress handshake();
  // Fills `into` from its front, and shortens it by that much.
  Progress decrypt(MutableBytes& into);
  void encrypt(Bytes plain);

 private:
  Progress progress_after(int result);

  ssl_st* ssl_;
};

}  // namespace splaygate::peer
