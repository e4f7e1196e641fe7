#pragma once

#include <list>

#include "gateway/daemon/volume_stack.h"

namespace splaygate {

// A node's volumes: how they start and stop together, and how some come and go while the others serve.
class VolumeSet : Immovable {
 public:
  using Added = std::map<std::string, VolumeFiles>;

  // Makes those of the context's settings. Throws std::runtime_error, naming what is in the way.
  explicit VolumeSet(const VolumeContext& context);

  const VolumeContext& context() const { return context_; }
  // The list can change whenever the caller waits.
  std::list<VolumeStack>& all() { return volumes_; }
  const std::list<VolumeStack>& all() const { return volumes_; }
  // Null if there is none of that name.
  VolumeStack* find(const std::string& name);

  Task<> start();
  // The first step needs the chain, and the second ends the origins' waits.
  Task<> stop_journaling();
  Task<> stop();
  // Whether every acknowledged write was durable at the end.
  bool stopped_cleanly() const { return stopped_cleanly_; }

  // Why the volumes that `next` pins anew would not fit, as far as that can be learnt soon.
  Task<std::optional<Failure>> check_pins(const config::Settings& next);

  // Marks those that `next` lacks as leaving, and makes their writes durable. It fails once `giving_up` is
  // set.
  Task<std::optional<Failure>> prepare_removal(const config::Settings& next, const bool& giving_up);
  void cancel_removal();
  // Has every volume write through, until its next follow_settings().
  Task<std::optional<Failure>> drain_all(const bool& giving_up);
  // Takes them off the list. The others follow the context's settings.
  std::list<VolumeStack> detach_leaving();
  // Once no LUN leads to them. Yields false if writes may be lost.
  Task<bool> remove(std::list<VolumeStack> leaving, std::vector<std::string>& warnings);
  bool has_room_for_more() const { return cache_ids_used_ < chain::kLastCacheIdForNewVolumes; }
  Task<> add(const config::Settings& next, Added& added, std::vector<std::string>& warnings);

 private:
  Task<> stop_journaling(VolumeStack& volume);
  Task<> stop(VolumeStack& volume);
  Task<std::optional<Failure>> drain(VolumeStack& volume, std::string refusal, Time deadline,
                                     const bool& giving_up);
  Task<std::optional<Failure>> await_flush(VolumeStack& volume, Time deadline, const bool& giving_up);
  Task<> remove_one(std::list<VolumeStack> one, std::vector<std::string>& warnings, bool& all_durable);

  VolumeContext context_;
  Scheduler& scheduler_;
  std::list<VolumeStack> volumes_;
  size_t cache_ids_used_ = 0;
  bool stopped_cleanly_ = true;
};

}  // namespace splaygate
