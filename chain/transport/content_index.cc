#include "chain/transport/content_index.h"

#include <openssl/evp.h>

#include <algorithm>
#include <cstring>

#include "base/hash.h"

namespace splaygate::chain {
namespace {

constexpr uint64_t kIndexedSectorBytes = 512;
constexpr uint64_t kIndexedSectorMask = (uint64_t{1} << 40) - 1;

}  // namespace

ContentHash hash_piece(Bytes piece) {
  // To name the algorithm in each call would look it up each time, under a lock.
  static const EVP_MD* const kSha256 = EVP_MD_fetch(nullptr, "SHA256", nullptr);
  ContentHash hash{};
  const int result = EVP_Digest(piece.data(), piece.size(), hash.data(), nullptr, kSha256, nullptr);
  SG_CHECK(result == 1);
  return hash;
}

ContentIndex::Key ContentIndex::key_of(uint64_t scope, const ContentHash& hash) {
  uint64_t bits = 0;
  std::memcpy(&bits, hash.data(), sizeof bits);
  bits = mix(bits ^ scope);
  return {bits % kBuckets, std::max<uint16_t>(static_cast<uint16_t>(bits >> 48), 1)};
}

uint8_t ContentIndex::number_of(const Name& volume) {
  const auto found = std::find(volumes_.begin(), volumes_.end(), volume);
  if (found != volumes_.end()) return static_cast<uint8_t>(found - volumes_.begin());
  const size_t number = volumes_numbered_++ % kVolumes;
  volumes_.resize(std::max(volumes_.size(), number + 1));
  volumes_[number] = volume;
  return static_cast<uint8_t>(number);
}

void ContentIndex::note(uint64_t scope, const ContentHash& hash, const Name& volume, uint64_t offset) {
  const uint64_t sector = offset / kIndexedSectorBytes;
  if (sector > kIndexedSectorMask) return;
  if (!buckets_) buckets_.emplace(kBuckets);
  const Key key = key_of(scope, hash);
  Bucket& bucket = (*buckets_)[key.bucket];
  auto* replaced =
      std::find_if(bucket.begin(), bucket.end() - 1, [&](Entry entry) { return entry.tag == key.tag; });
  std::rotate(bucket.begin(), replaced, replaced + 1);
  bucket.front() = {key.tag, number_of(volume), sector & kIndexedSectorMask};
}

std::optional<ContentIndex::Place> ContentIndex::find(uint64_t scope, const ContentHash& hash) const {
  if (!buckets_) return std::nullopt;
  const Key key = key_of(scope, hash);
  for (const Entry entry : (*buckets_)[key.bucket]) {
    if (entry.tag == key.tag)
      return Place{volumes_[entry.volume], uint64_t{entry.sector} * kIndexedSectorBytes};
  }
  return std::nullopt;
}

}  // namespace splaygate::chain
