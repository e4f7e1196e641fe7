#pragma once

#include <boost/intrusive/list.hpp>
#include <set>

#include "base/mapping.h"
#include "blockcache/policy/block.h"

namespace splaygate::blockcache {

// Block records, packed densely so that unused ones are not resident. A record is free if it is neither
// indexed nor pinned.
class BlockPool {
 public:
  // Memory for `blocks` is taken now, and more, up to `ceiling`, when that runs out.
  BlockPool(size_t blocks, size_t ceiling);

  Block& take();
  void give_back(Block& block);

  // Free ones included.
  size_t size() const { return made_; }
  const Block& operator[](size_t number) const { return *record(number); }

  void extend(size_t blocks) { memory_.extend(blocks * sizeof(Block)); }
  // The highest record, if there are more than `wanted` and one is free to take its place. Otherwise null.
  Block* surplus(size_t wanted);
  // Does without the highest record, which is not indexed. If it is pinned, it stays valid until give_back().
  void retire_highest();
  bool has_retired() const { return !retired_.empty(); }
  // Gives the kernel the unused memory in this window of the pool's bytes.
  void discard(Extent window);

 private:
  Block* record(size_t number) const { return reinterpret_cast<Block*>(memory_.data()) + number; }

  Mapping memory_;
  size_t ceiling_;
  size_t made_ = 0;
  boost::intrusive::list<Block, boost::intrusive::base_hook<AddressHook>> free_;
  std::set<const Block*> retired_;  // and still pinned; all are past `made_`
};

}  // namespace splaygate::blockcache
