#pragma once

#include "blockcache/prefetch/prediction.h"
#include "blockcache/prefetch/recent_table.h"

namespace splaygate::blockcache {

// Double last successor. An item is a run of reads, known by its start. Each remembers its last two distinct
// successors and how often they were right. The likelier one is followed, further with every right step.
class Dls {
 public:
  static constexpr size_t kMaxSteps = 32;

  // Where one reader is, and what it is expected to read next.
  struct Trail {
    struct Step {
      uint32_t item;  // the low bits of its start, in units
      uint32_t bytes;
    };

    Extent run;               // the current item, so far
    uint64_t before_run = 0;  // the start of the item before it
    uint64_t tip = 0;         // the start of the last item of `path`, or of the run
    uint64_t before_tip = 0;
    std::array<Step, kMaxSteps> path{};  // prefetched and not reached yet
    uint32_t steps = 0;
    uint32_t streak = 0;   // right predictions, most of which a wrong one cancels
    Accuracy first_steps;  // of predictions without a streak behind them
    Guess guess = Guess::kNone;
  };

  explicit Dls(size_t items) : items_(items) {}

  void anticipate(uint64_t reader, uint64_t offset);
  void observe(const Access& read, Trail& trail, Allowance allowance, Advice& advice);

  size_t memory_bytes() const { return items_.memory_bytes(); }

 private:
  struct Successor {
    uint64_t unit : 48;
    uint64_t context : 12;  // a hash of the item that came before, when this one last came after
    uint64_t hits : 4;      // 0 if there is none

    uint64_t offset() const { return unit * kUnitBytes; }
  };

  struct Item {
    uint32_t tag = 0;
    uint32_t bytes = 0;
    std::array<Successor, 2> successors{};  // the latest first
  };

  Item* find(uint64_t reader, uint64_t start);
  void learn(const Access& read, Trail& trail);
  void extend_path(uint64_t reader, Trail& trail, Allowance allowance, Advice& advice);
  uint32_t prefetch(uint64_t reader, Successor successor, uint64_t at_most, Guess guess, Advice& advice);

  RecentTable<Item, 4> items_;
  uint32_t guesses_ = 0;
};

}  // namespace splaygate::blockcache
