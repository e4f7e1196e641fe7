#pragma once

#include <utility>

#include "blockcache/block_queue.h"
#include "blockcache/policy.h"

namespace splaygate::blockcache {

// The order in which blocks go: spares, oldest first, while they have more than their share; then what scans
// have passed; and otherwise the policy's choice among the full blocks.
class Retention {
 public:
  Retention(PolicyKind policy, uint32_t arena_units, uint32_t spare_share_units)
      : policy_(make_policy(policy, arena_units)),
        spare_share_units_(spare_share_units),
        passed_share_units_(arena_units / 2) {}

  void add(Block& block) {
    block.spare = false;
    policy_->add(block);
  }

  void add_spare(Block& block, Client client) {
    block.spare = true;
    block.client = client;
    spares_.push(block);
  }

  // `block` is a piece split off `sibling`.
  void add_beside(Block& block, Block& sibling) {
    block.shared = sibling.shared;
    block.reused = sibling.reused;
    if (sibling.spare) return add_spare(block, sibling.client);
    if (!sibling.passed) return policy_->add_beside(block, sibling);
    block.last_access = sibling.last_access;
    add_passed(block);
  }

  // To be called before a block loses `units` of its length.
  void shrink(const Block& block, uint32_t units) {
    if (in_policy(block)) return policy_->shrink(block, units);
    queue_of(block).units -= units;
  }

  // An access that shows the block to be wanted here.
  void touch(Block& block, bool counts) {
    if (block.passed && !counts) return;
    if (!in_policy(block)) refresh(block);
    if (counts && block.shared) block.reused = true;
    block.shared = true;
    policy_->touch(block, counts);
  }

  // Makes it a full block, and a recent one, without counting an access.
  void refresh(Block& block) {
    if (in_policy(block)) return policy_->touch(block, false);
    const bool was_read = block.passed;
    remove(block);
    add(block);
    if (was_read) policy_->touch(block, true);
  }

  void pass_over(Block& block) {
    if (!in_policy(block) || block.reused) return;
    policy_->remove(block);
    add_passed(block);
  }

  void evicting(const Block& block) {
    if (in_policy(block)) policy_->evicting(block);
  }

  void remove(Block& block) {
    if (in_policy(block)) return policy_->remove(block);
    queue_of(block).erase(block);
    block.passed = false;
  }

  Block* victim() {
    Block* full = spares_.units > spare_share_units_ ? nullptr : full_victim();
    return full != nullptr ? full : spares_.oldest();
  }

  std::weak_ordering compare_replace_values(const Block& a, const Block& b) const {
    if (in_policy(a) && in_policy(b)) return policy_->compare_replace_values(a, b);
    return std::pair(a.spare, a.passed) <=> std::pair(b.spare, b.passed);
  }

  uint32_t spare_units() const { return spares_.units; }

 private:
  static bool in_policy(const Block& block) { return !block.spare && !block.passed; }
  BlockQueue& queue_of(const Block& block) { return block.spare ? spares_ : passed_; }

  void add_passed(Block& block) {
    block.passed = true;
    passed_.push(block);
  }

  // A scan may be a file that will be read again, so it can grow at the cost of older blocks that were used
  // only once.
  Block* full_victim() {
    Block* passed = passed_.oldest();
    if (passed_.units >= passed_share_units_) return passed;
    Block* chosen = policy_->victim();
    if (passed == nullptr) return chosen;
    const bool yields = chosen != nullptr && !chosen->reused && !chosen->prefetched &&
                        chosen->last_access < passed->last_access;
    return yields ? chosen : passed;
  }

  std::unique_ptr<Policy> policy_;
  BlockQueue spares_;
  BlockQueue passed_;
  uint32_t spare_share_units_;
  uint32_t passed_share_units_;
};

}  // namespace splaygate::blockcache
