#pragma once

#include <memory>

#include "base/text.h"
#include "blockcache/jobs/pinner.h"
#include "blockcache/journal/write_back.h"
#include "blockcache/volume/front_stages.h"
#include "blockcache/volume/origin_upstream.h"
#include "gateway/daemon/dirty_reports.h"
#include "gateway/daemon/holds.h"
#include "gateway/daemon/mirrored_reservations.h"
#include "gateway/daemon/origin_stack.h"
#include "gateway/daemon/reservation_files.h"
#include "gateway/scsi/logical_unit.h"

namespace splaygate {

// All that can fail about making a volume.
struct VolumeFiles {
  // Blocks, on any thread. Throws std::runtime_error if a file origin, or what state_dir has of the volume,
  // cannot be used.
  static VolumeFiles open(Platform& platform, Log& log, const config::Settings& settings,
                          const config::VolumeSettings& volume, bool is_home);

  bool is_home = false;
  OpenedOrigin origin;  // at the home
  std::unique_ptr<ReservationFiles> reservations;
  std::unique_ptr<chain::PairStore> pair_store;  // in a chain
};

// As the chain has stored them, or else as the file says. `node` is null without a chain.
chain::Roles roles_of(const config::VolumeSettings& volume, const chain::Node* node);
bool is_home_of(const config::VolumeSettings& volume, const chain::Node* node);
// Why `settings` may not export the volume, if they do and may not.
std::optional<Failure> check_reservations(const config::Settings& settings,
                                          const config::VolumeSettings& volume, const chain::Node* node,
                                          const ReservationFiles& reservations);

// One configured volume, put together: its origin if this node is its home, its caches, its part of the
// journal, its stages and its SCSI disk.
class VolumeStack : Immovable {
 public:
  // The context's settings list it. The context outlives it.
  VolumeStack(const VolumeContext& context, config::VolumeSettings settings, VolumeFiles files);

  // Ends once it is online, or has had a fair chance to be.
  Task<> start(bool exported);

  // The first step needs the chain, and the second ends the origin's waits. Each yields false if acknowledged
  // writes may not be durable.
  Task<bool> stop_journaling();
  Task<bool> stop();

  // For a volume that no LUN leads to any more, and whose journal is drained. Yields as stop() does. Then it
  // can be destroyed while the daemon goes on, and release() follows at once.
  Task<bool> retire();
  bool is_retiring() const { return is_retiring_; }
  // Gives back what a volume that was destroyed had in the caches.
  static void release(const VolumeContext& context, const std::string& name, blockcache::VolumeId id);
  blockcache::VolumeId cache_volume() const { return cached_.id(); }

  // Keeps retire() from ending, for a user that is no SCSI command.
  class Hold : public Linked {
   public:
    explicit Hold(VolumeStack& volume) { volume.holds_.push_back(*this); }
  };

  // Takes the keys that can change from the context's settings.
  void follow_settings();
  // Each puts in what a reload has given the node, while the volume serves.
  Task<> follow_journal();
  Task<> follow_tier();
  // Whether every change passes this node's origin stack, which then guards the disk tier.
  bool guards_its_tier() const { return chained_ == nullptr || chained_->is_guarded(); }

  Scheduler& scheduler() const { return scheduler_; }
  const config::VolumeSettings& settings() const { return settings_; }
  // Empty while all is well.
  std::string problem() const;
  // With what keeps no command from working.
  std::string ailment() const { return joined_problems(problem(), pinner_.refusal()); }
  // As last heard of, even where this node does not serve it. Null if it has not heard.
  const DiskInfo* known_disk() const {
    return chained_ != nullptr ? cached_.upstream().disk() : stages_.disk();
  }
  Device& device() { return stages_.device(); }
  const blockcache::FrontStages& stages() const { return stages_; }
  scsi::LogicalUnit& unit() { return unit_; }
  const scsi::LogicalUnit& unit() const { return unit_; }

  // Whether its origin has a file that cannot be written without being opened again.
  bool opened_read_only() const { return origin_stack_.opened_read_only(); }
  const ReservationFiles& reservation_files() const { return *reservation_files_; }

  blockcache::WriteMode mode() const { return settings_.mode; }
  std::optional<Failure> check_mode(blockcache::WriteMode mode, const config::VolumeSettings& settings,
                                    bool has_journal) const;
  // Out of write-back, it takes full effect once write_back() passes everything on.
  std::optional<Failure> set_mode(blockcache::WriteMode mode);
  // At the home: has the origin looked at now.
  Task<std::optional<Failure>> rescan() { return origin_stack_.rescan(); }
  Task<chain::AdminReply> inspect_layout(chain::AdminRequest request) {
    return origin_stack_.inspect(std::move(request));
  }

  // Takes the disk that stands where another was. If that is the same, dirty data goes to it.
  Task<std::optional<Failure>> accept(origin::Accepted as);

  // Before its dirty data is given up.
  Task<> forget_half_destaged();

  blockcache::Pinner& pinner() { return pinner_; }
  const blockcache::Pinner& pinner() const { return pinner_; }
  blockcache::CachedVolume& cached() const { return cached_; }
  // Each is null where it does not apply. The first three can change whenever the caller waits.
  origin::Origin* origin() const { return origin_stack_.origin(); }
  const blockcache::Meter* origin_meter() const { return origin_stack_.meter(); }
  const blockcache::Expiry* expiry() const;
  chain::Volume* chained() const { return chained_; }
  journal::WriteBack* write_back() const { return write_back_.get(); }
  // Without the copies that it keeps as a mirror.
  journal::WriteBack::Figures dirt() const {
    return write_back_ && !write_back_->is_standby() ? write_back_->figures() : journal::WriteBack::Figures();
  }
  chain::Pair* pair() const { return pair_.get(); }
  // Null unless this node serves as its home.
  blockcache::OrderedOrigin* ordered_origin() const;
  // Another of this node's volumes, or null.
  VolumeStack* sibling(const std::string& name) const { return context_.find_volume(name); }

  // Whether this node is the owner, has lost nothing, and no mirror may have taken its place.
  bool has_newest_data() const {
    return is_owner() && (!write_back_ || !write_back_->log().fault()) && (!pair_ || pair_->is_open());
  }
  MirroredReservations& reservations() { return reservations_; }
  Holds& holds() { return checkpoint_holds_; }
  const Holds& holds() const { return checkpoint_holds_; }
  DirtyReports& dirty_reports() { return dirty_reports_; }
  const DirtyReports& dirty_reports() const { return dirty_reports_; }

  // A reload is about to remove it, so splayctl is to leave it alone.
  bool leaving = false;

 private:
  using Standalone = blockcache::StandaloneVolume;

  chain::Volume* join_chain(const VolumeContext& context);
  std::unique_ptr<journal::WriteBack> make_write_back(const VolumeContext& context);
  std::unique_ptr<chain::Pair> make_pair();
  void start_pair();
  bool is_to_be_pinned() const { return settings_.pinned && context_.settings.exports(settings_.name); }
  bool is_owner() const { return chained_ == nullptr || chained_->is_owner(); }
  // Whether no other node can be serving it while this one does.
  bool is_exclusive(const config::VolumeSettings& settings) const;
  std::optional<scsi::PortGroups> port_groups() const;
  Device& below_front_stages();
  Task<chain::Replicated> replicate(chain::Name owner, chain::Replicate request);
  Result<std::string> prepare_to_disown();
  std::optional<uint64_t> owner_generation() const;
  std::string problem_below() const { return cached_.upstream().problem(); }
  Task<> await_users(Time deadline);
  Task<> flush_at_home(bool& durable);

  const VolumeContext& context_;
  Scheduler& scheduler_;
  config::VolumeSettings settings_;
  LinkedList<Hold> holds_;
  bool is_retiring_ = false;
  bool has_left_write_back_ = false;  // in order to hand the volume over
  OriginStack origin_stack_;
  chain::Volume* chained_;
  std::unique_ptr<Standalone> standalone_;  // without a chain. With one, the node has the cache
  blockcache::CachedVolume& cached_;
  std::unique_ptr<ReservationFiles> reservation_files_;
  MirroredReservations reservations_;
  std::unique_ptr<chain::PairStore> pair_store_;
  std::unique_ptr<journal::WriteBack> write_back_;
  std::unique_ptr<chain::Pair> pair_;  // in a chain, with a journal
  blockcache::Pinner pinner_;
  blockcache::FrontStages stages_;
  scsi::LogicalUnit unit_;
  Holds checkpoint_holds_;
  DirtyReports dirty_reports_;
};

}  // namespace splaygate
