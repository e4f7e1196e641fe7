#pragma once

#include "blockcache/jobs/warmer.h"
#include "gateway/daemon/volume_stack.h"
#include "gateway/daemon/warm_order.h"

namespace splaygate {

// Carries out one WarmOrder. It has no more to do with its volume once run() has ended.
class WarmJob : Immovable {
 public:
  struct Report {
    uint64_t warmed_bytes = 0;
    blockcache::Warmer::Outcome outcome;
    uint64_t files = 0;
  };

  // One that is detached waits out any outage. Any other fails, and ends when nobody asks after it any more.
  WarmJob(Scheduler& scheduler, WarmOrder order, bool is_detached);

  Task<> run(VolumeStack& volume, Budget& memory);
  void cancel();
  // Ends with the job, or at the deadline.
  Task<> await_end(Time deadline);

  const WarmOrder& order() const { return order_; }
  bool is_detached() const { return is_detached_; }
  bool is_cancelled() const { return is_cancelled_; }
  blockcache::JobProgress progress() const;
  // Nothing until it has ended.
  const std::optional<Result<Report>>& result() const { return result_; }

 private:
  Task<Result<Report>> carry_out(VolumeStack& volume, Budget& memory);
  Task<std::optional<Failure>> find_ranges(VolumeStack& volume, std::vector<Extent>& ranges);
  Task<bool> wait_out(std::string obstacle);
  Task<> watch(const VolumeStack& volume);

  Scheduler& scheduler_;
  WarmOrder order_;
  bool is_detached_;
  bool is_cancelled_ = false;
  Time asked_after_;
  uint64_t files_ = 0;
  std::string obstacle_;
  std::optional<blockcache::Warmer> warmer_;
  std::optional<Result<Report>> result_;
  Signal changed_;
};

}  // namespace splaygate
