#pragma once

#include "blockcache/journal/destager.h"
#include "blockcache/journal/journal.h"

namespace splaygate::journal {

// The stage that acknowledges changes once they are in the journal, and destages them later. While it is
// disabled, or the journal is not usable, it drains what is dirty and then passes everything on.
//
// Overlapping changes must not reach it concurrently. It is made after Journal::open() has ended, and awaits
// stop() and drained() before it goes.
class WriteBack final : public Stage {
 public:
  struct Options {
    std::string volume;
    bool enabled = true;
    DestageOrder order = DestageOrder::kOrdered;
    Duration timeout = std::chrono::seconds(30);  // for room in the journal, and for its medium
    Apply apply;
    // The owner's generation. While it is not known nothing is destaged, and a clean volume's changes wait.
    std::function<std::optional<uint64_t>()> generation;
  };

  // Discards and fills count as a sector.
  struct Figures {
    uint64_t dirty_bytes = 0;
    uint64_t dirty_records = 0;
    Duration oldest_age{};
    uint64_t destaged_bytes = 0;  // since the start
    uint64_t journal_bytes = 0;
  };

  WriteBack(Journal& journal, Device& next, Options options);
  ~WriteBack() override;

  const DiskInfo* disk() const override { return log_.matters() && is_offline() ? nullptr : next().disk(); }
  bool try_read(ReadRequest request, SliceList& out) override;
  Task<Status> read(ReadRequest request, SliceList& out) override;
  Task<Status> change(WriteOp change) override;
  Task<Status> flush() override;
  Task<Status> allocation(Extent range, Allocation& out) override;
  Task<Status> verify(Extent range) override;
  void on_disk_changed() override;

  void enable();
  // Slows changes to half the pace of destaging, and ends once everything is passed on. kUnreachable at the
  // deadline, kNotReady if the volume is offline: it goes on draining until enable(), which yields kFailed
  // here.
  Task<Status> disable(Time deadline);
  // The same, without waiting.
  void begin_disabling();
  void set_order(DestageOrder order) { destager_.set_order(order); }
  bool enabled() const { return enabled_; }
  bool passes_on() const { return passing_; }
  // Whether there is dirty data, or may have been in what is lost.
  bool holds_data() const { return log_.matters(); }

  // Stands for all that has been acknowledged so far.
  Sequence mark() const { return log_.records().written(); }
  // Ends once that is durable at the origin. Fails as disable() does, or with kWritesLost if some was given
  // up.
  Task<Status> destaged(Sequence mark, Time deadline);

  // An operator's ways out, each of which may be tried again. Salvage destages the intact records before the
  // damage, and gives up nothing. Discard gives up all that is dirty, once no batch is on its way.
  Task<Result<Loss>> salvage(Time deadline);
  Task<Result<Loss>> discard(Time deadline);
  // Whether the records are held back as being for another disk than `next` has.
  bool doubts_disk() const;
  // Takes the operator's word that they are for that one.
  Task<std::optional<Failure>> rebind();

  // Refuses further changes, syncs, and drains until the deadline. Yields whether every acknowledged change
  // is durable, in the journal or at the origin.
  Task<bool> stop(Time deadline);
  // After stop(): a call to `apply` or a flush of `next` may be under way until the origin is stopped too.
  Task<> drained();

  Figures figures() const;
  // What is wrong and what the operator can do. Empty if all is well.
  std::string problem() const;

 private:
  bool wants_records() const { return enabled_ && !stopping_ && journal_.usable(); }
  bool is_offline() const { return log_.fault() || is_misbound(); }
  bool is_misbound() const;
  std::string describe_misbinding() const;
  void follow_disk();
  const DiskInfo* target();
  Task<Status> outlast_displacement(Time deadline);

  Task<Status> admit(const WriteOp& change, Time deadline);
  Status refusal(const WriteOp& change) const;
  bool may_append() const;
  Task<bool> prepare_log(Time deadline);

  Task<> watch();
  Task<bool> tend();
  bool is_spent() const;
  void begin_draining();
  Task<> flush_inherited();
  Task<> settle_bypass();

  Journal& journal_;
  VolumeLog& log_;
  Scheduler& scheduler_;
  Options options_;
  bool enabled_;
  bool passing_ = false;
  bool stopping_ = false;
  bool stopped_ = false;
  bool retiring_ = false;
  bool retire_failed_ = false;  // then it is tried again by the clock
  bool settling_ = false;
  bool was_misbound_ = false;
  bool operator_busy_ = false;
  uint64_t appending_ = 0;  // changes that were admitted, or prepare the log
  // While draining: work admitted, against work destaged.
  uint64_t admitted_work_ = 0;
  uint64_t work_before_drain_ = 0;
  Time inherited_deadline_ = kNever;
  Bypass bypass_;
  Destager destager_;
  CoalescedTask tending_;
  Gate gate_;
};

}  // namespace splaygate::journal
