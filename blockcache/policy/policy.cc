#include "blockcache/policy/policy.h"

#include <boost/intrusive/list.hpp>

#include "blockcache/policy/s3fifo.h"

namespace splaygate::blockcache {
namespace {

// replace_value = time since the last access / number of accesses, the latter within 1 and MaxAccesses.
// With MaxAccesses = 1 that is LRU, which still counts them for the Refresher.
//
// The value changes with the clock, but among blocks with one count the oldest has the largest. So there
// is one recency list per count, and the victim is one of their heads.
template <uint8_t MaxAccesses>
class AgePerAccess final : public Policy {
 public:
  void add(Block& block) override {
    block.accesses = 0;
    enlist(block);
  }

  void add_beside(Block& block, Block& sibling) override {
    block.accesses = sibling.accesses;
    block.last_access = sibling.last_access;
    list_of(block).insert(std::next(List::s_iterator_to(sibling)), block);
  }

  void touch(Block& block, bool counts) override {
    remove(block);
    if (counts && block.accesses < kIlruMaxAccesses) ++block.accesses;
    enlist(block);
  }

  void remove(Block& block) override { list_of(block).erase(List::s_iterator_to(block)); }

  Block* victim() override {
    Block* worst = nullptr;
    for (List& list : lists_) {
      if (list.empty()) continue;
      if (worst == nullptr || std::is_gt(compare_replace_values(list.front(), *worst))) worst = &list.front();
    }
    return worst;
  }

  std::weak_ordering compare_replace_values(const Block& a, const Block& b) const override {
    return (now() - a.last_access) * weight(b) <=> (now() - b.last_access) * weight(a);
  }

  void inherit(Block& block) override {
    block.accesses = std::min(MaxAccesses, std::max<uint8_t>(block.accesses, block.reused ? 2 : 0));
    enlist(block);
  }

 private:
  using List = boost::intrusive::list<Block, boost::intrusive::base_hook<RecencyHook>,
                                      boost::intrusive::constant_time_size<false>>;

  static uint64_t weight(const Block& block) { return std::clamp<uint8_t>(block.accesses, 1, MaxAccesses); }
  List& list_of(const Block& block) { return lists_[weight(block) - 1]; }

  void enlist(Block& block) {
    block.last_access = tick();
    list_of(block).push_back(block);
  }

  std::array<List, MaxAccesses> lists_;
};

}  // namespace

std::unique_ptr<Policy> make_policy(PolicyKind kind, uint32_t arena_units) {
  if (kind == PolicyKind::kS3Fifo) return std::make_unique<S3Fifo>(arena_units);
  if (kind == PolicyKind::kLru) return std::make_unique<AgePerAccess<1>>();
  return std::make_unique<AgePerAccess<kIlruMaxAccesses>>();
}

}  // namespace splaygate::blockcache
