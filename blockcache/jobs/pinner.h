#pragma once

#include "base/log.h"
#include "blockcache/jobs/loader.h"
#include "blockcache/volume/job_progress.h"

namespace splaygate::blockcache {

// Keeps all of one volume in the disk tier, while it is wanted there: reserves the room, fills it, and
// fetches again what is dropped.
class Pinner : Immovable {
 public:
  Pinner(CachedVolume& cached, Budget& memory, Log& log, std::string volume);

  // The first call starts it. Each has a refused or a cancelled pin tried again.
  void set_wanted(bool wanted);
  void stop();
  Task<> drained() { return gate_.drained(); }

  // The room that a pin would need. Nothing if that cannot be learnt in time.
  Task<std::optional<uint64_t>> measure(Time deadline);
  // Why `bytes` do not fit, if they do not, when `promised` more will go to other volumes.
  std::optional<Failure> check_room(uint64_t bytes, uint64_t promised = 0) const;

  // Empty unless the pin is refused.
  const std::string& refusal() const { return refusal_; }
  // Nothing unless it is filling, or waits to.
  std::optional<JobProgress> progress() const;
  // What it has stays pinned.
  void cancel_filling() { is_cancelled_ = true; }

 private:
  bool goes_on() const { return is_wanted_ && !stopping_ && !is_cancelled_; }
  uint64_t missing_bytes() const;
  uint64_t room() const { return cached_.disk_cache() != nullptr ? cached_.disk_cache()->pin_room() : 0; }
  Task<> run();
  Task<bool> fill_gaps();
  Task<> complete();
  Task<> reserve();
  void refuse(std::string reason);
  Task<Status> add_mapped(Extent range, Time deadline, uint64_t& bytes);
  Task<Status> fill(const RangeSet& ranges);
  Task<bool> fill_gap(Extent gap, Loader& loader);
  Extent first_gap(Extent range) const;

  CachedVolume& cached_;
  Budget& memory_;
  Log& log_;
  std::string volume_;
  uint64_t reserved_for_ = 0;  // the disk's size then
  Time next_attempt_{};
  uint64_t refused_with_ = UINT64_MAX;  // the room that there was then
  Extent mapped_;                       // as the origin last said, or is taken to be
  JobProgress progress_;
  std::string refusal_;
  bool is_wanted_ = false;
  bool is_cancelled_ = false;
  bool needs_survey_ = true;
  bool is_filling_ = false;
  bool is_complete_ = false;  // it has been, since it was pinned
  bool stopping_ = false;
  Signal changed_;
  Gate gate_;
};

}  // namespace splaygate::blockcache
