#pragma once

#include "chain/failover/volume.h"

namespace splaygate::chain {

// The cache has 65,536 numbers for volumes, and uses none twice. Removing volumes can take the rest.
inline constexpr size_t kLastCacheIdForNewVolumes = 64'000;

// The volumes at one node, and how they come and go. Those that its file does not list, it learns of from
// other nodes.
class VolumeTable : Immovable {
  // What the node keeps beside each volume.
  struct VolumeLifecycle {
    enum class State { kOpen, kClosing, kClosed };

    State state = State::kOpen;
    bool busy = false;  // close_volume() is at work
    size_t uses = 0;
    Time last_needed{};
  };

 public:
  static constexpr size_t kMaxVolumes = 256;

  // Keeps close_volume() from ending.
  class Use : splaygate::Immovable {
   public:
    Use(VolumeTable& table, const Name& volume);
    ~Use();

    // Null if there is none, or it is closed.
    Volume* volume() const { return volume_; }

   private:
    Signal& changed_;
    VolumeLifecycle* lifecycle_ = nullptr;
    Volume* volume_ = nullptr;
  };

  explicit VolumeTable(const Context& context)
      : context_(context), changed_(context.scheduler), gate_(context.scheduler) {}

  // Whether the volume is to be added with its origin open: its file has this node as the only home, and what
  // it has stored agrees. Any other home opens it later, through the VolumeHost.
  bool is_home_of(const VolumeOptions& options) const;
  // As stored, or else as the file has them.
  Roles roles_of(const VolumeOptions& options) const;

  // Once the node has started, make_way_for() comes just before, with no wait in between.
  Volume& add_volume(VolumeOptions options, const OpenOrigin* origin, VolumeHost* host = nullptr);
  Task<> make_way_for(Name volume, bool as_home);
  // Ends once no lease on the volume is left, and the node does nothing for it. It may be called again.
  Task<> close_volume(Name name);
  // Drops a closed volume that nothing else refers to, with its blocks. Its roles stay, and the node goes on
  // passing it on to others.
  void unlist_volume(const Name& name);

  void take_roles(Link& link, const VolumeRoles& news);
  // Notes which volumes are in use now.
  void note_needs();

  void start();
  // No volume is learnt or forgotten from here on.
  void stop() { stopping_ = true; }
  Task<> drained() { return gate_.drained(); }

  const std::map<Name, std::unique_ptr<Volume>>& all() const { return volumes_; }
  // Each is null if there is none.
  Volume* find(const Name& name) const;
  Volume* find(blockcache::VolumeId id) const;

 private:
  Volume& make_volume(VolumeOptions options, const OpenOrigin* origin, bool with_disk_cache,
                      VolumeHost* host = nullptr);
  void discard_volume(const Name& name);
  bool make_room();
  Task<> forget_volume(Name name);

  const Context& context_;
  bool started_ = false;
  bool stopping_ = false;
  Signal changed_;
  std::map<Name, VolumeLifecycle> lifecycles_;
  std::map<Name, std::unique_ptr<Volume>> volumes_;
  std::map<blockcache::VolumeId, Volume*> by_cache_id_;
  Gate gate_;
};

}  // namespace splaygate::chain
