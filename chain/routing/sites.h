#pragma once

#include "chain/routing/peers.h"

namespace splaygate::chain {

// The sites that this node is in, and which of their nodes keeps which part of a volume. Nodes that
// disagree on who is up keep a block twice for a while, which is all that it costs.
class Sites {
 public:
  // The unit that has one keeper.
  static constexpr uint64_t kChunkBytes = 256 * kKiB;
  static constexpr uint8_t kAnyDepth = UINT8_MAX;

  struct Keeper {
    LinkPtr link;  // null: this node
    uint8_t depth = 0;
  };

  using Admits = std::function<bool(const Name& volume, const Name& node)>;

  // Only a node that a volume admits keeps any of it.
  Sites(const Options& options, Peers& peers, Admits admits);

  // Dials the members.
  void start();
  void set_topology(const Topology& topology);

  bool has_partners() const { return !levels_.empty(); }
  // Whether `node` is in this node's innermost site.
  bool is_partner(const Name& node) const;
  // In the innermost site. Null for this node.
  LinkPtr keeper(const Name& volume, uint64_t offset) const;
  // The first that is another node, from the innermost site outwards, among those less deep than `depth`.
  Keeper next_keeper(const Name& volume, uint64_t offset, uint8_t depth) const;

 private:
  struct Level {
    uint8_t depth = 0;  // 1 for "asia", 2 for "asia/xian"
    std::vector<Name> others;
  };

  LinkPtr keeper_in(const Level& level, const Name& volume, uint64_t offset) const;

  const Name& self_;
  Peers& peers_;
  Admits admits_;
  std::vector<Level> levels_;  // the innermost first; only those that add a node
};

}  // namespace splaygate::chain
