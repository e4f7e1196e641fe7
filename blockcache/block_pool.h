#pragma once

#include <boost/intrusive/list.hpp>
#include <deque>
#include <new>

#include "base/mapping.h"
#include "blockcache/block.h"

namespace splaygate::blockcache {

// Block records, packed densely so that unused ones are not resident. The first slab is reserved at the
// start, and another only when that runs out.
class BlockPool {
 public:
  explicit BlockPool(size_t slab_blocks) : slab_blocks_(slab_blocks) { add_slab(); }

  Block& take() {
    if (free_.empty()) {
      if (made_ == slab_blocks_) add_slab();
      return *new (slabs_.back().data() + sizeof(Block) * made_++) Block;
    }
    Block& block = free_.front();
    free_.pop_front();
    return *new (&block) Block;
  }

  void give_back(Block& block) { free_.push_front(block); }

 private:
  void add_slab() {
    slabs_.emplace_back(slab_blocks_ * sizeof(Block));
    made_ = 0;
  }

  std::deque<Mapping> slabs_;
  size_t slab_blocks_;
  size_t made_ = 0;  // in the last slab
  boost::intrusive::list<Block, boost::intrusive::base_hook<AddressHook>> free_;
};

}  // namespace splaygate::blockcache
