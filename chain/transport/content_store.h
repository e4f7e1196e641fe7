#pragma once

#include "base/task.h"
#include "chain/protocol/fragments.h"

namespace splaygate::chain {

// A node's data, for what references name.
class ContentStore {
 public:
  // The same for volumes that may refer to each other's content.
  virtual uint64_t group_of(const Name& volume) const = 0;
  // Another volume of its group, of which this node has `range` at hand. Empty if there is none.
  virtual Name find_like(const Name& volume, Extent range) = 0;
  // Copies as much of `place`, from `offset` on, as it can get without asking another node, and leaves the
  // rest of `into` alone. That is nothing unless the two volumes are of one group, and `place` admits the
  // `peer` that refers to it. The bytes may be stale.
  virtual Task<> read(Name peer, Name volume, Name place, uint64_t offset, MutableBytes into) = 0;

 protected:
  ~ContentStore() = default;
};

}  // namespace splaygate::chain
