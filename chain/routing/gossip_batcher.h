#pragma once

#include "chain/routing/link_states.h"

namespace splaygate::chain {

// The reports that a node has yet to pass on. They go out in batches, with a pause between those that grows
// with the chain, so that what a link carries does not. After a quiet time, news goes out at once.
class GossipBatcher {
 public:
  // How often each node reports its figures.
  static Duration report_interval(size_t nodes);

  // `from` has the report already.
  void add(const NodeReport& report, LinkStates::News kind, const Name& from);
  // kNever while there is no news.
  Time due(size_t nodes, Duration lease) const;
  // The news that `neighbour` may lack, as `states` has it now.
  Gossip batch_for(const Name& neighbour, const LinkStates& states) const;
  void on_sent(Time now);

 private:
  struct Item {
    uint64_t serial = 0;
    std::vector<Name> known_to;
  };

  std::map<Name, Item> items_;  // by the node that reports
  bool is_about_links_ = false;
  Time last_sent_{};
};

}  // namespace splaygate::chain
