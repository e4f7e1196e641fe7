#pragma once

#include "blockcache/journal/dirty_volumes.h"
#include "blockcache/journal/scanner.h"
#include "blockcache/journal/shared.h"

namespace splaygate::journal {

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

  VolumeLog(Shared& shared, std::string volume);

  // Ends once the change is written, and synced if it is FUA. kUnreachable if there was no room, or no
  // answer, by the deadline; then it may still be written, but ahead of any later change.
  Task<Status> append(WriteOp change, Time deadline, Duration patience);
  // Syncs all that is written, and ends the epoch.
  Task<Status> sync(Time deadline);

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
    Extent rest;       // not yet in a frame
    Sequence end = 0;  // of its records, once all are in frames
  };

  struct Draft {
    Frame frame;
    uint64_t limit = 0;  // of its bytes
    SliceList data;
  };

  struct Commit {
    std::vector<Draft> drafts;
    uint64_t bytes = 0;
    bool fua = false;
  };

  Task<Status> reach(Sequence end, bool synced, Time deadline);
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
  bool epoch_ended_ = true;
  LinkedList<Request> queue_;
  Account commit_buffers_;
  Account read_buffers_;
  CoalescedTask syncs_;
  Gate committer_;
};

}  // namespace splaygate::journal
