#pragma once

#include <array>
#include <compare>
#include <memory>
#include <string_view>

#include "base/immovable.h"
#include "blockcache/policy/block.h"

namespace splaygate::blockcache {

// Decides which block goes first. It keeps its state in the blocks' recency hook, `last_access`,
// `accesses` and `in_main`. Every call takes bounded time.
class Policy : Immovable {
 public:
  virtual ~Policy() = default;

  // A new block, which nobody has read yet.
  virtual void add(Block& block) = 0;
  // A piece split off `sibling`, which takes over its history.
  virtual void add_beside(Block& block, Block& sibling) = 0;
  // An access. It does not count if it continues the pass that made the last one.
  virtual void touch(Block& block, bool counts) = 0;
  virtual void remove(Block& block) = 0;
  // Called before a block loses `units` of its length.
  virtual void shrink(const Block& /*block*/, uint32_t /*units*/) {}
  // Called before a block is removed to make room.
  virtual void evicting(const Block& /*block*/) {}

  // The block with the largest replace value, or null if there is none.
  virtual Block* victim() = 0;
  virtual std::weak_ordering compare_replace_values(const Block& a, const Block& b) const = 0;

  // One step of bringing the blocks into their order of value for first_to_leave(). False if none is due.
  virtual bool sort_for_leaving() { return false; }
  // The block to hand to another policy next: about the least valuable. It ages none.
  virtual Block* first_to_leave() { return victim(); }
  // Takes a block from another policy, as the most recent so far.
  virtual void inherit(Block& block) = 0;
  // For an arena of another size. Throws std::system_error, with nothing changed, for lack of memory.
  virtual void rescale(uint32_t /*arena_units*/) {}
  void take_clock_of(const Policy& other) { clock_ = other.clock_; }
  uint64_t now() const { return clock_; }

 protected:
  uint64_t tick() { return ++clock_; }

 private:
  uint64_t clock_ = 0;
};

enum class PolicyKind { kIlru, kLru, kS3Fifo };

inline constexpr PolicyKind kDefaultPolicy = PolicyKind::kIlru;

// In the order of PolicyKind.
inline constexpr std::array<std::string_view, 3> kPolicyNames{"ilru", "lru", "s3fifo"};

// Under ILRU, accesses beyond this many make a block no more valuable.
inline constexpr uint8_t kIlruMaxAccesses = 8;

std::unique_ptr<Policy> make_policy(PolicyKind kind, uint32_t arena_units);

}  // namespace splaygate::blockcache
