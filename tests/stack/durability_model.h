#pragma once

#include "tests/support/history.h"

namespace splaygate::test {

// What the initiators of one volume may rely on, when caches on the way lose unflushed writes.
//
// A write that is not durable when such a loss happens is in doubt: reads may miss it. The next flush through
// the run that acknowledged it must either report the loss, or succeed, and then the write has to be there.
class DurabilityModel {
 public:
  using WriteId = History::WriteId;
  using RunId = uint64_t;

  explicit DurabilityModel(uint64_t disk_bytes) : history(disk_bytes, 512) {}

  WriteId begin_write(Extent range, bool zeroes, RunId run) {
    const WriteId id = history.begin_write(range, zeroes);
    volatile_[id].run = run;
    return id;
  }
  void end_write(WriteId id, bool fua) {
    history.end_write(id);
    Write& write = volatile_.at(id);
    write.acknowledged = ++clock_;
    if (fua) {
      volatile_.erase(id);
    } else if (write.in_doubt) {
      history.doubt(id);
    }
  }

  void note_loss() {
    ++losses;
    for (auto& [id, write] : volatile_) {
      write.in_doubt = true;
      history.doubt(id);
    }
  }

  uint64_t begin_flush() { return ++clock_; }
  // With `reaches_origin` it covers the writes through other runs too, as far as they are still there.
  void end_flush(uint64_t began, RunId run, bool reaches_origin) {
    std::erase_if(volatile_, [&](const auto& entry) {
      const Write& write = entry.second;
      const bool covered = write.run == run ? !write.reported : reaches_origin && !write.in_doubt;
      if (!covered || write.acknowledged > began) return false;
      recovered += write.in_doubt ? 1 : 0;
      history.confirm(entry.first);
      return true;
    });
  }
  void report_loss_to(RunId run) {
    for (auto& entry : volatile_) entry.second.reported |= entry.second.run == run && entry.second.in_doubt;
  }

  History history;
  uint64_t losses = 0;
  uint64_t recovered = 0;  // writes that were in doubt, and that a flush has confirmed

 private:
  struct Write {
    RunId run = 0;
    uint64_t acknowledged = UINT64_MAX;
    bool in_doubt = false;
    bool reported = false;
  };

  uint64_t clock_ = 0;
  std::map<WriteId, Write> volatile_;
};

}  // namespace splaygate::test
