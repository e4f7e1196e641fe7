#include "blockcache/store/block_pool.h"

#include <new>

#include "base/check.h"

namespace splaygate::blockcache {

BlockPool::BlockPool(size_t blocks, size_t ceiling)
    : memory_(blocks * sizeof(Block), ceiling * sizeof(Block)), ceiling_(ceiling) {}

Block& BlockPool::take() {
  if (free_.empty()) {
    while (retired_.erase(record(made_)) > 0) ++made_;
    SG_CHECK(made_ < ceiling_);
    if ((made_ + 1) * sizeof(Block) > memory_.size()) extend(std::min(2 * made_, ceiling_));
    return *new (record(made_++)) Block;
  }
  Block& block = free_.front();
  free_.pop_front();
  return *new (&block) Block;
}

void BlockPool::give_back(Block& block) {
  if (&block < record(made_)) return free_.push_front(block);
  retired_.erase(&block);
}

Block* BlockPool::surplus(size_t wanted) {
  return made_ > wanted && !free_.empty() ? record(made_ - 1) : nullptr;
}

void BlockPool::retire_highest() {
  Block& block = *record(--made_);
  if (block.pins > 0) {
    retired_.insert(&block);
  } else {
    free_.erase(free_.iterator_to(block));
  }
}

void BlockPool::discard(Extent window) {
  uint64_t from = made_ * sizeof(Block);
  for (const Block* block : retired_) {
    const uint64_t at = static_cast<uint64_t>(block - record(0)) * sizeof(Block);
    memory_.discard(window.intersect(Extent::between(from, at)));
    from = at + sizeof(Block);
  }
  memory_.discard(window.from(std::max(from, window.offset)));
}

}  // namespace splaygate::blockcache
