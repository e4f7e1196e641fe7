#pragma once

#include "base/zeroed_array.h"
#include "blockcache/policy/block_queue.h"
#include "blockcache/policy/policy.h"

namespace splaygate::blockcache {

// S3-FIFO (Yang et al., SOSP 2023). A new block waits in a small queue, and moves to the main one only if it
// is used again meanwhile, or returns soon after its eviction. The main queue gives a block one more round
// for each use.
class S3Fifo final : public Policy {
 public:
  explicit S3Fifo(uint32_t arena_units) { rescale(arena_units); }

  void add(Block& block) override;
  void add_beside(Block& block, Block& sibling) override;
  void touch(Block& block, bool counts) override;
  void remove(Block& block) override { queue_of(block).erase(block); }
  void shrink(const Block& block, uint32_t units) override { queue_of(block).units -= units; }
  void evicting(const Block& block) override;

  Block* victim() override;
  std::weak_ordering compare_replace_values(const Block& a, const Block& b) const override;

  bool sort_for_leaving() override;
  Block* first_to_leave() override { return (small_.units > 0 ? small_ : main_).oldest(); }
  void inherit(Block& block) override;
  // It forgets the ghosts.
  void rescale(uint32_t arena_units) override;

 private:
  BlockQueue& queue_of(const Block& block) { return block.in_main ? main_ : small_; }
  void enqueue(Block& block);
  uint16_t& ghost_of(uint64_t hash) { return (*ghosts_)[hash % ghosts_->size()]; }

  BlockQueue small_;
  BlockQueue main_;
  uint32_t small_share_units_ = 0;
  // Fingerprints of what left the small queue unused. Blocks may come back with other bounds, so these
  // are of fixed cells. Newer ones overwrite them, after about an arena's worth.
  std::unique_ptr<ZeroedArray<uint16_t>> ghosts_;
};

}  // namespace splaygate::blockcache
