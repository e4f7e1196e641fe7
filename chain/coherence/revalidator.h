#pragma once

#include <deque>

#include "base/extent_set.h"
#include "blockcache/volume/job_progress.h"
#include "chain/coherence/digests.h"
#include "chain/coherence/parent_session.h"

namespace splaygate::chain {

// Compares this node's doubted copies of one volume with the origin, by hashes, and drops those that differ.
// What is asked for goes first, and a sweep does the rest.
class Revalidator : Immovable {
 public:
  Revalidator(const Context& context, CachedVolume& cached, ParentSession& session);

  // The volume's copies of `range` have just been doubted.
  void on_doubted(Extent range);
  // The session has a lease, or the volume has been pinned.
  void reconsider();

  // Ends well once none of `range` is doubted. kBusy means that it is worth trying again.
  Task<Status> revalidate(Extent range, Time deadline);
  void revalidate_for(const blockcache::Miss& prefetch);

  // Nothing unless the sweep has work.
  std::optional<blockcache::JobProgress> progress() const;
  // Until the next doubt, copies are revalidated only when they are asked for.
  void cancel_sweep() { is_cancelled_ = true; }

  void stop() { stopping_ = true; }
  Task<> drained() { return gate_.drained(); }

  struct Counts {
    uint64_t kept_bytes = 0;
    uint64_t dropped_bytes = 0;
  };
  const Counts& counts() const { return counts_; }

 private:
  // One go at a doubted range. It leaves the set when a new doubt crosses it.
  struct Check : ExtentEntry {
    Check(Extent range, IoClass its_class, Time its_deadline)
        : ExtentEntry(range), io_class(its_class), deadline(its_deadline) {}
    bool counts() const { return is_linked(); }

    IoClass io_class;
    Time deadline;
    std::vector<HashedPiece> pieces;
  };

  bool has_sweeping_to_do() const;
  bool can_ask() const {
    return !stopping_ && session_.current() && session_.disk_vouched_for() && session_.disk() != nullptr;
  }
  Task<> sweep();
  Task<Status> sweep_from(uint64_t& cursor, bool& has_failed);
  Task<> serve_prefetches();
  Extent next_batch(Extent range);

  Task<Status> check(Extent range, IoClass io_class, Time deadline);
  Task<Extent> confirm_hole(const Check& check, Extent doubted);
  Task<Extent> hash_batch(Check& check, Extent doubted);
  Task<> hash_copies(Extent range, std::vector<HashedPiece>& pieces);
  Task<Status> keep_differing(Check& check, size_t pieces_per_group);
  void conclude(Extent range, std::span<const HashedPiece> all, std::span<const HashedPiece> differing);

  const Context& context_;
  CachedVolume& cached_;
  ParentSession& session_;
  ExtentSet<Check> checks_;
  Budget hashing_memory_;
  Account hashing_;
  std::deque<blockcache::Miss> prefetches_;
  size_t prefetch_servers_ = 0;
  Counts counts_;
  uint64_t checked_before_sweep_ = 0;
  uint64_t held_before_sweep_ = 0;
  Time sweep_began_{};
  std::string problem_;
  bool is_sweeping_ = false;
  bool is_cancelled_ = false;
  bool stopping_ = false;
  Signal check_ended_;
  Gate gate_;
};

}  // namespace splaygate::chain
