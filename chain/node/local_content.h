#pragma once

#include "chain/node/volume_table.h"
#include "chain/transport/content_store.h"

namespace splaygate::chain {

// What a node's caches hold, and at a home the origin, as content that other nodes can refer to.
class LocalContent final : public ContentStore, Immovable {
 public:
  explicit LocalContent(VolumeTable& volumes) : volumes_(volumes) {}

  uint64_t group_of(const Name& volume) const override;
  Name find_like(const Name& volume, Extent range) override;
  Task<> read(Name peer, Name volume, Name place, uint64_t offset, MutableBytes into) override;

 private:
  Name content_group_of(const Name& volume) const;

  VolumeTable& volumes_;
};

}  // namespace splaygate::chain
