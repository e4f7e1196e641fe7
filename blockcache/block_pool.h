#pragma once

#include <boost/intrusive/list.hpp>
#include <new>

#include "base/check.h"
#include "base/mapping.h"
#include "blockcache/block.h"

namespace splaygate::blockcache {

// Block records, reserved at the start and packed densely, so that unused ones are not resident.
class BlockPool {
 public:
  explicit BlockPool(size_t capacity) : memory_(capacity * sizeof(Block)), capacity_(capacity) {}

  Block& take() {
    if (free_.empty()) {
      SG_CHECK(made_ < capacity_);
      return *new (memory_.data() + sizeof(Block) * made_++) Block;
    }
    Block& block = free_.front();
    free_.pop_front();
    return *new (&block) Block;
  }

  void give_back(Block& block) { free_.push_front(block); }

 private:
  Mapping memory_;
  size_t capacity_;
  size_t made_ = 0;
  boost::intrusive::list<Block, boost::intrusive::base_hook<AddressHook>> free_;
};

}  // namespace splaygate::blockcache
