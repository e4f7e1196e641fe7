#pragma once

#include <optional>

#include "base/zeroed_array.h"
#include "chain/protocol/fragments.h"

namespace splaygate::chain {

// On any thread.
ContentHash hash_piece(Bytes piece);

// Where the content that has crossed this node's links lay then: the last 2 GiB of it, in 4 MiB. It is a
// hint, and may name a place that holds something else.
class ContentIndex : Immovable {
 public:
  struct Place {
    Name volume;
    uint64_t offset = 0;
  };

  // A hash is found only in the `scope` in which it was noted.
  void note(uint64_t scope, const ContentHash& hash, const Name& volume, uint64_t offset);
  std::optional<Place> find(uint64_t scope, const ContentHash& hash) const;

 private:
  static constexpr size_t kWays = 8;
  static constexpr size_t kBuckets = 1 << 16;
  static constexpr size_t kVolumes = 1 << 8;

  struct Entry {
    uint64_t tag : 16;  // 0 if it is empty
    uint64_t volume : 8;
    uint64_t sector : 40;
  };
  // The newest first.
  using Bucket = std::array<Entry, kWays>;

  struct Key {
    size_t bucket;
    uint16_t tag;
  };
  static Key key_of(uint64_t scope, const ContentHash& hash);
  uint8_t number_of(const Name& volume);

  std::optional<ZeroedArray<Bucket>> buckets_;
  std::vector<Name> volumes_;
  size_t volumes_numbered_ = 0;  // a number is used again after kVolumes others
};

}  // namespace splaygate::chain
