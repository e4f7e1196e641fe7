#pragma once

#include <boost/intrusive/list.hpp>

#include "blockcache/policy.h"

namespace splaygate::blockcache {

// The order in which blocks go: spares, oldest first, while they have more than their share, and otherwise
// the policy's choice among the full blocks.
class Retention {
 public:
  Retention(PolicyKind policy, uint32_t spare_share_units)
      : policy_(make_policy(policy)), spare_share_units_(spare_share_units) {}

  void add(Block& block) {
    block.spare = false;
    policy_->add(block);
  }

  void add_spare(Block& block, Client client) {
    block.spare = true;
    block.client = client;
    spares_.push_back(block);
    spare_units_ += block.units;
  }

  // `block` is a piece split off `sibling`.
  void add_beside(Block& block, Block& sibling) {
    block.shared = sibling.shared;
    if (sibling.spare) return add_spare(block, sibling.client);
    policy_->add_beside(block, sibling);
  }

  // To be called before a block loses `units` of its length.
  void shrink(const Block& block, uint32_t units) {
    if (block.spare) spare_units_ -= units;
  }

  // An access that shows the block to be wanted here.
  void touch(Block& block, bool counts) {
    if (block.spare) refresh(block);
    block.shared = true;
    policy_->touch(block, counts);
  }

  // Makes it a full block, and a recent one, without counting an access.
  void refresh(Block& block) {
    if (!block.spare) return policy_->touch(block, false);
    remove(block);
    add(block);
  }

  void remove(Block& block) {
    if (!block.spare) return policy_->remove(block);
    spares_.erase(List::s_iterator_to(block));
    spare_units_ -= block.units;
  }

  Block* victim() {
    Block* full = spare_units_ > spare_share_units_ ? nullptr : policy_->victim();
    return full != nullptr || spares_.empty() ? full : &spares_.front();
  }

  std::weak_ordering compare_replace_values(const Block& a, const Block& b) const {
    if (a.spare || b.spare) return (a.spare ? 1 : 0) <=> (b.spare ? 1 : 0);
    return policy_->compare_replace_values(a, b);
  }

  uint32_t spare_units() const { return spare_units_; }

 private:
  using List = boost::intrusive::list<Block, boost::intrusive::base_hook<RecencyHook>>;

  std::unique_ptr<Policy> policy_;
  List spares_;
  uint32_t spare_units_ = 0;
  uint32_t spare_share_units_;
};

}  // namespace splaygate::blockcache
