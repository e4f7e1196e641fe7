#pragma once

#include <optional>
#include <string>
#include <vector>

namespace splaygate::peer {

struct SharedKey {
  bool operator==(const SharedKey& other) const { return secret == other.secret; }

  std::string secret;
  std::string file{};
};

// The contents of the three files of chain.tls, as PEM.
struct Identity {
  bool operator==(const Identity&) const = default;

  std::string authorities;
  std::string certificate;  // the node's own, and then any intermediate ones
  std::string key;
};

// What a node proves itself with, in order of preference, and accepts from others.
struct Credentials {
  bool operator==(const Credentials&) const = default;
  // Links are then without TLS.
  bool empty() const { return !identity && keys.empty(); }

  std::optional<Identity> identity{};
  std::vector<SharedKey> keys{};
};

}  // namespace splaygate::peer
