#include "base/block/identity.h"

#include <openssl/sha.h>

#include "base/record.h"

namespace splaygate {

DiskIdentity identity_from(const std::vector<std::string>& facts) {
  std::vector<uint8_t> input;
  for (const std::string& fact : facts) {
    Record<4> length;
    length.set(Field<0, 4>{}, fact.size());
    append(input, length.bytes());
    append(input, bytes_of(fact));
  }
  std::array<uint8_t, SHA256_DIGEST_LENGTH> digest{};
  SHA256(input.data(), input.size(), digest.data());
  DiskIdentity identity{};
  std::copy_n(digest.begin(), identity.size(), identity.begin());
  return identity;
}

}  // namespace splaygate
