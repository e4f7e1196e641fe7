#pragma once

#include "blockcache/journal/batch_sizer.h"
#include "blockcache/journal/bypass.h"
#include "blockcache/journal/resume_point.h"

namespace splaygate::journal {

enum class DestageOrder : uint8_t { kOrdered, kMerged };

// Makes the epochs durable at the origin, one after another. After a failure any prefix of them, and a part
// of the next, may have been applied; nothing lands after it has returned.
using Apply = std::function<Task<Status>(std::vector<Epoch>)>;

// Carries one volume's synced records to its origin, for as long as it takes.
class Destager : Immovable {
 public:
  // The disk that the records belong to, or null while that is not certain.
  using Target = std::function<const DiskInfo*()>;

  Destager(VolumeLog& log, Bypass& bypass, Apply apply, ReadBack read_back, Target target,
           DestageOrder order);

  // It applies from the next batch on.
  void set_order(DestageOrder order) { order_ = order; }
  // No further batch begins while it is paused, or once it is stopped.
  void set_paused(bool paused);
  void stop();
  // Another process may have sent the first records.
  void inherit_records();
  Task<> drained() { return gate_.drained(); }

  // All that the records before this one wrote is durable at the origin, or newer data is.
  Sequence settled() const;
  // Empty if there is none.
  std::string problem() const;

 private:
  Task<> run();
  Task<> rest_until(Time time);
  Task<Status> destage_ordered();
  Task<Status> resume();
  Task<Status> destage_merged();
  BatchLimits limits() const;
  Task<bool> make_room();
  Task<bool> send_ahead(Entry::Kind kind, Sequence& sent_before, Sequence limit);
  Task<bool> make_replay_harmless(const Batch& batch);
  Task<Status> send_and_measure(const Batch& batch, bool call_per_group);
  bool replay_would_disturb(const Batch& batch) const;
  // A call for each group, or one for all.
  Task<Status> send(const Batch& batch, bool call_per_group);
  Task<Status> call(std::vector<Epoch> epochs);
  void note(Status status);

  VolumeLog& log_;
  const Records& records_;
  Scheduler& scheduler_;
  Bypass& bypass_;
  Apply apply_;
  ReadBack read_back_;
  Target target_;
  DestageOrder order_;
  Account memory_;
  std::optional<Grant> volumes_memory_;
  BatchSizer sizer_;
  bool paused_ = false;
  uint64_t pauses_ = 0;
  bool stopped_ = false;
  Sequence no_replay_before_ = 0;  // must be released before an ordered batch is sent
  Sequence doubted_before_ = 0;    // the origin may have any prefix of the dirty records before it
  // What is left to send of the records that the origin was found to have.
  struct Resumption {
    Sequence first = 0;
    Sequence end = 0;
    std::vector<DirtyRun> pieces{};
  };
  std::optional<Resumption> resumption_;
  // Merged batches leave out what is overwritten before the end of their pass. The end stays put, so that a
  // range that is written all the time gets to the origin too.
  Sequence pass_start_ = 0;
  Sequence pass_end_ = 0;
  // The records of each kind before these have been sent ahead of their turn.
  Sequence discards_sent_before_ = 0;
  Sequence zeroes_sent_before_ = 0;
  Status failure_ = Status::kOk;
  Duration retry_delay_{};
  Signal rest_over_;
  Gate gate_;
};

}  // namespace splaygate::journal
