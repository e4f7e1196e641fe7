#pragma once

#include "blockcache/journal/salvager.h"

namespace splaygate::journal {

// The stage that acknowledges changes once they are in the journal, and destages them later. While it is
// disabled, or the journal is not usable, it drains what is dirty and then passes everything on.
//
// Overlapping changes must not reach it concurrently. It is made after Journal::open() has ended, and awaits
// stop() and drained() before it goes.
class WriteBack final : public Stage, private Salvager::Appender {
 public:
  struct Options {
    std::string volume;
    bool enabled = true;
    DestageOrder order = DestageOrder::kOrdered;
    Duration timeout = std::chrono::seconds(30);  // for room in the journal, and for its medium
    Apply apply;
    ReadBack read_back;
    DiskBinding::Generation generation;
  };

  // Discards and fills count as a sector.
  struct Figures {
    uint64_t dirty_bytes = 0;
    uint64_t dirty_blanked_bytes = 0;  // what the discards and fills cover
    uint64_t dirty_records = 0;
    Duration oldest_age{};
    uint64_t destaged_bytes = 0;  // since the start
    uint64_t journal_bytes = 0;
  };

  WriteBack(Journal& journal, Device& next, Options options);
  ~WriteBack() override;

  const DiskInfo* disk() const override { return log_.matters() && is_offline() ? nullptr : next().disk(); }
  bool try_read(ReadRequest request, SliceList& out) override;
  bool is_local(Extent range, bool to_write) override;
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
  void set_timeout(Duration timeout) { options_.timeout = timeout; }
  // For one that is put in above a device that has been written to. The next flush covers that.
  void inherit_changes() { bypass_.note_earlier_changes(); }
  bool enabled() const { return options_.enabled; }
  bool passes_on() const { return phase_ == Phase::kPassing; }
  // Whether there is dirty data, or may have been in what is lost.
  bool holds_data() const { return log_.matters(); }

  // Stands for all that has been acknowledged so far.
  Sequence mark() const { return log_.records().written(); }
  // Ends once that is durable at the origin. Fails as disable() does, or with kWritesLost if some was given
  // up.
  Task<Status> destaged(Sequence mark, Time deadline);

  // Keeps what is not yet acknowledged from the origin, until resume(): it stays in the journal, or waits if
  // it would be passed on. Yields mark().
  Sequence hold() { return log_.hold_destaging(); }
  // Whether some wait to be let in, or for room.
  bool has_waiting_changes() const { return admitting_ > 0 || log_.lacks_room(); }
  void resume() { log_.resume_destaging(); }

  // Leaves the log to be filled with copies of another node's records, which it neither serves nor destages.
  // They become its own when the standby ends.
  void set_standby(bool standby);
  bool is_standby() const { return standby_; }
  // Whether it is still doing something to the log.
  bool is_at_work() const { return is_writing() || log_.destaging || salvager_.is_busy(); }
  Journal& journal() const { return journal_; }
  VolumeLog& log() const { return log_; }

  Salvager& salvager() { return salvager_; }
  DiskBinding& binding() { return binding_; }

  // Refuses further changes, syncs, and drains until the deadline. Yields whether every acknowledged change
  // is durable, in the journal or at the origin.
  Task<bool> stop(Time deadline);
  // After stop(): a call to `apply` or a flush of `next` may be under way until the origin is stopped too.
  Task<> drained();

  Figures figures() const;
  // What is wrong and what the operator can do. Empty if all is well.
  std::string problem() const override;

 private:
  enum class Phase : uint8_t {
    kJournaling,  // changes go to the journal: freely while it is enabled, and otherwise slowly, until it is
                  // drained
    kRetiring,    // the log is empty, and is being taken off the medium
    kRetrying,    // that has failed, and is tried again by the clock
    kPassing,     // changes go round the journal
  };
  enum class Life : uint8_t { kRunning, kStopping, kStopped };

  bool is_writing() const override { return appending_ > 0 || phase_ == Phase::kRetiring; }
  bool has_stopped() const override { return life_ == Life::kStopped; }
  bool is_stopping() const { return life_ != Life::kRunning; }
  bool wants_records() const { return options_.enabled && !is_stopping() && journal_.usable(); }
  bool is_offline() const { return standby_ || log_.fault() || binding_.is_misbound(); }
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
  Phase phase_ = Phase::kJournaling;
  Life life_ = Life::kRunning;
  bool standby_ = false;
  uint64_t appending_ = 0;  // changes that were admitted, or prepare the log
  uint64_t admitting_ = 0;
  // While draining: work admitted, against work destaged.
  uint64_t admitted_work_ = 0;
  uint64_t work_before_drain_ = 0;
  Time inherited_deadline_ = kNever;
  DiskBinding binding_;
  Bypass bypass_;
  Destager destager_;
  Salvager salvager_;
  CoalescedTask tending_;
  Gate settling_;  // the flush of what went round the journal
  Gate gate_;
};

}  // namespace splaygate::journal
