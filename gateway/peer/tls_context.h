#pragma once

#include <array>

#include "base/immovable.h"
#include "gateway/peer/certificate.h"

struct ssl_ctx_st;

namespace splaygate::peer {

// How a connection was secured.
struct Security {
  enum class Kind : uint8_t { kNone, kSharedKey, kCertificate };

  // Of the shared key, or of the peer's certificate: enough to tell one from another.
  std::string short_fingerprint() const { return (peer ? peer->fingerprint() : fingerprint).substr(0, 8); }

  Kind kind = Kind::kNone;
  std::string fingerprint{};  // of the shared key, or of this node's certificate
  std::string key_file{};
  std::optional<Certificate> peer{};
  std::string authority{};  // the fingerprint of the one in ca_file that vouches for the peer
};

inline const char* name_of(Security::Kind kind) {
  return std::array{"none", "shared-key", "certificate"}[static_cast<size_t>(kind)];
}

// TLS 1.3 with an ephemeral key exchange, and with certificates on both sides or a key that all nodes share.
class TlsContext : Immovable {
 public:
  // RFC 8446 allows AES-GCM 2^24.5 full records under one key.
  static constexpr uint64_t kRecordsPerKey = 1 << 24;

  // Throws if OpenSSL does not take them.
  explicit TlsContext(const Credentials& credentials, uint64_t records_per_key = kRecordsPerKey);
  ~TlsContext();

  // How many things a client can try: its certificate, and then each key.
  size_t offers() const { return keys_.size() + (has_certificate() ? 1 : 0); }
  // Whether a connection could be secured in the same way under this context.
  bool upholds(const Security& security) const;

 private:
  friend class TlsSession;

  struct Key {
    std::array<uint8_t, 32> bytes{};  // the SHA-256 of the secret
    std::string fingerprint;
    std::string file;
  };

  bool has_certificate() const { return !own_fingerprint_.empty(); }
  void use(const Identity& identity);

  std::vector<Key> keys_;
  std::string own_fingerprint_;
  std::vector<std::string> authorities_;  // their fingerprints
  uint64_t records_per_key_;
  std::shared_ptr<ssl_ctx_st> context_;
};

}  // namespace splaygate::peer
