#pragma once

#include <tuple>
#include <utility>

#include "blockcache/policy/block_queue.h"
#include "blockcache/policy/policy.h"

namespace splaygate::blockcache {

// The order in which blocks go: spares, oldest first, while they have more than their share; then predicted
// blocks that have not been read in their time; then what scans have passed; and otherwise the policy's
// choice among the full blocks.
class Retention {
 public:
  // Spares can hold this share of a full arena.
  static constexpr uint32_t kSpareShareDivisor = 16;
  // Beyond this share of the arena, predicted blocks that are unread displace none that is in repeated use.
  static constexpr uint32_t kTrialShareDivisor = 4;

  Retention(PolicyKind policy, uint32_t arena_units)
      : policies_{make_policy(policy, arena_units)},
        kind_(policy),
        wanted_kind_(policy),
        arena_units_(arena_units) {}

  // Throws std::system_error, with nothing changed, for lack of memory.
  void rescale(uint32_t arena_units) {
    current().rescale(arena_units);
    arena_units_ = arena_units;
  }

  PolicyKind policy() const { return wanted_kind_; }
  void set_policy(PolicyKind policy) { wanted_kind_ = policy; }
  // Hands one block to the policy that was set, the least valuable first. False if it has them all.
  bool change_over_one();

  void add(Block& block) {
    block.spare = false;
    block.era = era_;
    current().add(block);
  }

  void add_on_trial(Block& block) {
    block.on_trial = true;
    block.last_access = stored_units_;
    on_trial_.push(block);
  }

  // Every new block, however it is added, brings the end of the trials nearer.
  void note_stored(uint32_t units) { stored_units_ += units; }
  uint64_t stored_units() const { return stored_units_; }
  uint32_t trial_units() const { return arena_units_ / 2; }

  void add_spare(Block& block, ClientId client) {
    block.spare = true;
    block.client = client;
    spares_.push(block);
  }

  // `block` is a piece split off `sibling`.
  void add_beside(Block& block, Block& sibling) {
    block.shared = sibling.shared;
    block.reused = sibling.reused;
    block.era = sibling.era;
    if (in_policy(sibling)) return policy_of(block).add_beside(block, sibling);
    block.spare = sibling.spare;
    block.passed = sibling.passed;
    block.on_trial = sibling.on_trial;
    block.client = sibling.client;
    block.last_access = sibling.last_access;
    queue_of(block).insert_after(sibling, block);
  }

  // To be called before a block loses `units` of its length.
  void shrink(const Block& block, uint32_t units) {
    if (in_policy(block)) return policy_of(block).shrink(block, units);
    queue_of(block).units -= units;
  }

  // An access that shows the block to be wanted here.
  void touch(Block& block, bool counts) {
    if (block.passed && !counts) return;
    if (!in_policy(block)) refresh(block);
    if (counts && block.shared) block.reused = true;
    block.shared = true;
    policy_of(block).touch(block, counts);
  }

  // Makes it a full block, and a recent one, without counting an access.
  void refresh(Block& block) {
    if (in_policy(block)) return policy_of(block).touch(block, false);
    const bool was_read = block.passed;
    remove(block);
    add(block);
    if (was_read) policy_of(block).touch(block, true);
  }

  void pass_over(Block& block) {
    if (!in_policy(block) || block.reused) return;
    policy_of(block).remove(block);
    block.passed = true;
    passed_.push(block);
  }

  void evicting(const Block& block) {
    if (in_policy(block)) policy_of(block).evicting(block);
  }

  void remove(Block& block) {
    if (in_policy(block)) return policy_of(block).remove(block);
    queue_of(block).erase(block);
    block.passed = false;
    block.on_trial = false;
  }

  Block* victim() {
    Block* full = spares_.units > arena_units_ / kSpareShareDivisor ? nullptr : full_victim();
    return full != nullptr ? full : spares_.oldest();
  }

  std::weak_ordering compare_replace_values(const Block& a, const Block& b) const {
    if (a.on_trial && b.on_trial) return b.last_access <=> a.last_access;
    if (!in_policy(a) || !in_policy(b)) return rank_of(a) <=> rank_of(b);
    if (a.era != b.era)
      return &policy_of(a) == &current() ? std::weak_ordering::greater : std::weak_ordering::less;
    return policy_of(a).compare_replace_values(a, b);
  }

  uint64_t clock() const { return current().now(); }
  uint32_t spare_units() const { return spares_.units; }

 private:
  static bool in_policy(const Block& block) { return !block.spare && !block.passed && !block.on_trial; }
  BlockQueue& queue_of(const Block& block) {
    if (block.on_trial) return on_trial_;
    return block.spare ? spares_ : passed_;
  }
  bool is_overdue(const Block& block) const {
    return block.on_trial && stored_units_ - block.last_access > trial_units();
  }
  // The greater goes first.
  std::tuple<bool, bool, bool, bool> rank_of(const Block& block) const {
    return {block.spare, is_overdue(block), block.passed, !block.on_trial};
  }

  Policy& policy_of(const Block& block) const { return *policies_[block.era ? 1 : 0]; }
  Policy& current() const { return *policies_[era_ ? 1 : 0]; }
  // Null unless blocks are changing over.
  std::unique_ptr<Policy>& former() { return policies_[era_ ? 0 : 1]; }

  Block* full_victim() {
    Block* unread = on_trial_.oldest();
    Block* used = unread != nullptr && is_overdue(*unread) ? nullptr : used_victim();
    const bool yields =
        used != nullptr && (!used->reused || on_trial_.units <= arena_units_ / kTrialShareDivisor);
    return yields ? used : unread;
  }

  // A scan may be a file that will be read again, so it can grow at the cost of older blocks that were used
  // only once.
  Block* used_victim() {
    Block* passed = passed_.oldest();
    if (passed_.units >= arena_units_ / 2) return passed;
    Block* chosen = current().victim();
    if (chosen == nullptr && former()) chosen = former()->victim();
    if (passed == nullptr) return chosen;
    const bool yields = chosen != nullptr && !chosen->reused && !chosen->prefetched &&
                        chosen->last_access < passed->last_access;
    return yields ? chosen : passed;
  }

  std::array<std::unique_ptr<Policy>, 2> policies_;  // by era
  bool era_ = false;
  PolicyKind kind_;
  PolicyKind wanted_kind_;
  BlockQueue spares_;
  BlockQueue passed_;
  BlockQueue on_trial_;
  uint64_t stored_units_ = 0;
  uint32_t arena_units_;
};

}  // namespace splaygate::blockcache
