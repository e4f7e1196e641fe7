#pragma once

#include <memory>

#include "base/block/local_device.h"
#include "base/log.h"
#include "blockcache/journal/coalesced_task.h"

namespace splaygate::journal {

// The medium, as all volumes share it. One failed write or sync ends all writing until the next start:
// what it has lost is unknown, and a later success would not bring that back.
class RecordStore : Immovable {
 public:
  // `medium` may be null, if nothing is asked of it.
  RecordStore(Scheduler& scheduler, Log& log, LocalDevice* medium);

  // Whole blocks. kUnreachable at the deadline, or at once while an earlier read is overdue.
  Task<Status> read(Extent range, Time deadline, Slice& out);
  // These two wait as long as the medium takes.
  Task<Status> write(uint64_t address, Slice data, bool durable);
  Task<bool> sync() { return syncs_.run(kNever); }

  // While it is idle. What was wrong with the last medium is forgotten.
  void use(LocalDevice* medium) {
    SG_CHECK(idle());
    medium_ = medium;
    failure_ = Status::kOk;
    displacement_ = {};
  }

  bool present() const { return medium_ != nullptr; }
  std::string location() const { return present() ? medium_->location() : "the journal"; }
  uint64_t bytes() const { return medium_->bytes(); }
  bool failed() const { return failure_ != Status::kOk; }
  // Whether the next start would not find the medium. It still works, but nothing on it counts as durable.
  // The first looks, and the second says what that last found.
  bool look_for_displacement();
  bool displaced() const { return !displacement_.empty(); }
  bool idle() const { return operations_.empty(); }
  // Empty if there is none.
  std::string problem() const;

  // Also once it is displaced.
  std::function<void()> on_failure = [] {};

 private:
  struct Operation : Linked {
    explicit Operation(RecordStore& store) : since(store.scheduler_.now()) {
      store.operations_.push_back(*this);
    }
    Time since;
  };

  struct Read {
    explicit Read(Scheduler& scheduler) : ended(scheduler) {}
    Buffer buffer;
    std::optional<Status> status;
    bool overdue = false;
    Signal ended;
  };

  Task<> carry_out(uint64_t address, std::shared_ptr<Read> read);
  Task<bool> sync_once();
  void note(Status status);

  Scheduler& scheduler_;
  Log& log_;
  LocalDevice* medium_;
  Status failure_ = Status::kOk;
  std::string_view displacement_;
  size_t overdue_reads_ = 0;
  LinkedList<Operation> operations_;  // the oldest first
  CoalescedTask syncs_;
  Gate gate_;
};

}  // namespace splaygate::journal
