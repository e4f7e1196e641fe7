#pragma once

#include <map>

#include "base/budget.h"
#include "chain/protocol/traffic.h"

namespace splaygate::chain {

// Bounds the data that other nodes' requests hold here. On a narrow link a reply holds its data for long, so
// short reads, background reads and changes each have memory of their own.
class ServingMemory : Immovable {
 public:
  struct Need {
    uint64_t bytes = 0;
    const void* volume = nullptr;
    IoClass io_class{};
    bool may_wait = false;
    bool is_read = false;
  };

  explicit ServingMemory(Scheduler& scheduler);

  std::optional<Grant> try_take(const Name& peer, const Need& need);
  // For a request that holds up its lane meanwhile. So a share that is stuck is not waited for again.
  Task<std::optional<Grant>> take_soon(const Name& peer, Need need);
  // For a request that holds nothing meanwhile. Those of one share keep their order.
  Task<std::optional<Grant>> take_in_turn(const Name& peer, Need need);
  // Ends the waits.
  void close();

 private:
  struct Share {
    explicit Share(Budget& budget) : account(budget) {}

    Account account;
    size_t waiters = 0;
    bool stuck = false;  // the last wait for it was in vain
  };

  Budget& budget_for(const Need& need);
  Share& share_of(const Name& peer, const Need& need);

  Scheduler& scheduler_;
  Budget for_long_reads_;
  Budget for_short_reads_;
  Budget for_background_reads_;
  Budget for_changes_;
  std::map<std::tuple<Name, const void*, IoClass, bool, const Budget*>, Share> shares_;
  size_t waiting_in_turn_ = 0;
};

}  // namespace splaygate::chain
