#pragma once

#include <list>

#include "blockcache/journal/dirty_volumes.h"
#include "blockcache/journal/scanner.h"
#include "blockcache/journal/shared.h"

namespace splaygate::journal {

// A record with its data.
struct LoadedRecord {
  WriteOp change;
  bool opens_epoch = false;
};

// One volume's records in the journal: it appends and syncs them, and frees their segments. A record enters
// the index once the medium has it, so the death of the process alone loses nothing that was acknowledged.
class VolumeLog : Immovable {
 public:
  // Why the volume is offline until an operator acts.
  struct Fault {
    std::string reason;
    Sequence intact_end = 0;  // the records before it can be salvaged
    bool salvaging = false;
  };

  // How the table and the state file list the volume. The Journal keeps it.
  struct Listing {
    std::optional<Stream> stream;
    bool claimed = false;
    bool ready = false;         // both are durable, so records may be appended
    bool withdrawn = false;     // the claim is on its way out
    std::optional<Claim> lost;  // a claim that this medium does not answer
  };

  // The marks of another node's copy of the records. Nothing is destaged that it could lose, and nothing is
  // released that it would replay.
  struct Replica {
    bool operator==(const Replica&) const = default;

    Sequence written = 0;
    Sequence synced = 0;
    Sequence released = 0;
    bool is_awaited = false;      // by appends and syncs
    bool has_taken_over = false;  // so those fail
    bool is_stalled = false;
  };

  VolumeLog(Shared& shared, std::string volume);

  // Ends once the change is written, and synced if it is FUA. kUnreachable if there was no room, or no
  // answer, by the deadline; then it may still be written, but ahead of any later change.
  Task<Status> append(WriteOp change, Time deadline, Duration patience);
  // Syncs all that is written, and ends the epoch.
  Task<Status> sync(Time deadline);
  // The same without the replica.
  Task<Status> sync_here(Time deadline);
  // Ends once a restart would replay nothing that is destaged now, here or at the replica.
  Task<bool> release_destaged(Time deadline);
  // Ends the epoch. Nothing that is not written yet is destaged until resume_destaging().
  Sequence hold_destaging();
  void resume_destaging();
  bool is_held() const { return held_at_.has_value(); }

  void set_replica(std::optional<Replica> replica);
  const std::optional<Replica>& replica() const { return replica_; }
  // What the replica should sync, and release, without delay.
  Sequence sync_wanted() const { return std::max(sync_wanted_, records_.synced()); }
  Sequence release_wanted() const {
    return shared_.space.waiting > 0 ? records_.destaged() : release_wanted_;
  }
  // Told of each record as it goes to the medium.
  std::function<void(Sequence, const LoadedRecord&)> on_placed;

  // For a log that is the replica. Its first record will be `first`.
  void start_copying_at(Sequence first);
  // Queues it as one record. With `fua` in its change, it is synced as it is written.
  void append_copy(LoadedRecord record);
  void drop_queued_copies();
  void sync_soon() { syncs_.ask_within({}); }
  // The end of the records that are written, or on their way to the medium.
  Sequence placed() const { return placed_; }

  // The records before `end` are durable at the origin, or give way to later ones that are synced.
  void mark_destaged(Sequence end);
  void mark_damaged(Sequence record);
  // Lets the records before the fault be destaged.
  void begin_salvage();

  const std::string& volume() const { return volume_; }
  Shared& shared() const { return shared_; }
  const Records& records() const { return records_; }
  const std::optional<Fault>& fault() const { return fault_; }
  // Whether there is more to the volume than the origin has.
  bool matters() const { return records_.destaged() < placed_ || fault_; }
  // Whether a change waits for room, here or at the replica.
  bool lacks_room() const {
    return waits_for_room_ || (replica_ && replica_->is_awaited && replica_->is_stalled);
  }
  bool appending() const { return !queue_.empty() || records_.written() < placed_; }
  // Whether a failed medium has left records that can never be synced.
  bool stranded() const { return shared_.store.failed() && records_.synced() < records_.written(); }
  Sequence destage_limit() const;
  // One past the last record that is known to have existed.
  Sequence known_end() const { return std::max(placed_, sealed_); }
  Sequence given_up() const { return given_up_; }
  uint64_t held_bytes() const { return segments_.size() * shared_.space.geometry().segment_bytes; }
  // Whether it could go, and be made anew.
  bool is_blank() const {
    return !listing.stream && !listing.lost && !matters() && !appending() && segments_.empty() &&
           committer_.empty() && !syncs_.running() && commit_buffers_.held() + read_buffers_.held() == 0;
  }
  Account& read_buffers() { return read_buffers_; }

  // For the Journal.
  void adopt(Recovered found);
  void set_fault(std::string reason, Sequence intact_end);
  Stream row() const;
  void release(Sequence end);
  void forget_all();

  Listing listing;
  bool in_use = false;     // by a WriteBack
  bool destaging = false;  // a batch is being read or sent
  Signal changed;          // any of the above

 private:
  struct Request : Linked {
    WriteOp change;
    Extent rest;                      // not yet in a frame
    Sequence end = 0;                 // of its records, once all are in frames
    std::optional<bool> opens_epoch;  // of a copy
  };

  struct Draft {
    Frame frame;
    uint64_t limit = 0;  // of its bytes
    Slice before;        // in its first block
    SliceList data;
  };

  struct Commit {
    std::vector<Draft> drafts;
    uint64_t bytes = 0;
    bool fua = false;
  };

  bool replica_has(Sequence end, bool synced) const;
  Task<Status> reach(Sequence end, bool synced, bool with_replica, Time deadline);
  void enqueue(Request& request);
  void account_for_index();
  Task<> commit_queued();
  Commit plan_commit();
  bool make_room(Commit& commit, uint64_t data_bytes);
  Task<> write(Commit& commit);
  Task<bool> sync_written();
  void hold(Segment segment);
  void drop_first_segment();

  Shared& shared_;
  std::string volume_;
  Records records_;
  std::optional<Fault> fault_;
  std::deque<Segment> segments_;
  Sequence placed_ = 0;   // in frames, written or not
  Sequence sealed_ = 0;   // synced, by what was found at start-up
  Sequence syncing_ = 0;  // what the latest sync covers
  Time last_destaged_{};
  Sequence given_up_ = 0;  // the end of the last records that never reached the origin
  Position end_;           // after the last record that is written
  Extent room_;            // what is left of the last segment
  // What the last frame has in its last block, until a sync begins. The next frame may share that block, but
  // one with a synced record is never written again, as a power cut could ruin all of it.
  Slice open_block_;
  bool rewriting_ = false;  // the commit under way shares a block
  bool sync_waits_ = false;
  bool epoch_ended_ = true;
  bool waits_for_room_ = false;
  uint64_t index_bytes_ = 0;  // that the pool knows of
  std::optional<Sequence> held_at_;
  std::optional<Replica> replica_;
  Sequence saved_tail_ = 0;
  Sequence sync_wanted_ = 0;
  Sequence release_wanted_ = 0;
  std::list<Request> copies_;
  LinkedList<Request> queue_;
  Account commit_buffers_;
  Account read_buffers_;
  CoalescedTask syncs_;
  Gate committer_;
};

}  // namespace splaygate::journal
