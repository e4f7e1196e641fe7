#pragma once

#include "blockcache/volume/caching.h"
#include "chain/coherence/home.h"
#include "chain/coherence/lease_table.h"
#include "chain/coherence/migration.h"

namespace splaygate::chain {

class HomeRole;

// One volume at one node, put together. To this node's initiators it is a device (volume_device.cc), and to
// other nodes it answers requests (volume_requests.cc).
class Volume final : public Device, public blockcache::Caching, private LeaseSource::Listener {
 public:
  // Reads by other nodes.
  struct PeerCounts {
    uint64_t reads = 0;
    uint64_t hits = 0;
    uint64_t bytes = 0;
  };

  // With an origin it is the home.
  Volume(const Context& context, VolumeOptions options, const OpenOrigin* origin);

  ~Volume() override;

  // Before start(). What the disk cache has restored is served only once the home has vouched for it.
  void use_disk_cache(blockcache::DiskCache& disk_cache);
  // Before start() or relist(). It lasts until stop() has ended.
  void set_host(VolumeHost* host) { host_ = host; }
  void start();
  // Under the same name. What it holds stays.
  void relist(VolumeOptions options);
  void on_links_changed();
  // Takes roles that outrank those it has, stores them and passes them on.
  void learn(const Roles& roles) override;
  Task<> leave();
  // For a node whose links are closed, or once no child is left.
  Task<> stop();

  const DiskInfo* disk() const override { return may_export_ ? source_->disk() : nullptr; }
  bool try_read(ReadRequest request, SliceList& out) override;
  Task<Status> read(ReadRequest request, SliceList& out) override;
  Task<Status> change(WriteOp change) override;
  Task<Status> flush() override;
  Task<Status> allocation(Extent range, Allocation& out) override;
  Task<Status> verify(Extent range) override;

  // As apply_epochs(), at the cost of one round trip. They fit one message, and may be applied more than
  // once.
  Task<Status> destage(std::vector<Epoch> epochs);
  // Ends once no node has a copy from before the call, but for an owner that is cut off.
  Task<Status> refresh();
  // Fails what waits for a way to the home.
  void abort_waiting() { ++aborts_; }
  // Takes a disk that this node has objected to: its home's, or the one that it would use as the home.
  bool accept_other_disk(bool is_the_same);

  Keeps keeps() const override { return {options_.keeps_reads, options_.keeps_writes}; }
  void set_keeps(Keeps keeps) override;
  blockcache::VolumeId cache_volume() const override { return local_cache_.id(); }
  const Counts& counts() const override { return counts_; }
  void prefetch(Extent range, const std::shared_ptr<blockcache::PrefetchHandle>& prefetch_handle) override;
  bool is_prefetching(Extent range) override { return local_cache_.reads().is_prefetching(range); }
  Task<Status> load(Extent range) override;

  Task<Joined> answer(LinkPtr link, Join request);
  Task<Joined> answer(LinkPtr link, Enrol request);
  Task<LeaseGrant> answer(LinkPtr link, Renew request);
  Task<Done> answer(LinkPtr link, Leave request);
  Task<Data> answer(LinkPtr link, Read request, std::shared_ptr<blockcache::PrefetchHandle> prefetch_handle);
  Task<Done> answer(LinkPtr link, Write request);
  Task<Done> answer(LinkPtr link, Flush request);
  Task<Claimed> answer(LinkPtr link, Claim request);
  Task<Done> answer(LinkPtr link, Offer request);
  Task<Done> answer(LinkPtr link, Invalidate request);
  Task<Done> answer(LinkPtr link, Revoke request);
  Task<Pieces> answer(LinkPtr link, Collect request);
  Task<Done> answer(LinkPtr link, Probe request);
  Task<Data> answer(LinkPtr link, Borrow request,
                    std::shared_ptr<blockcache::PrefetchHandle> prefetch_handle);
  Task<Done> answer(LinkPtr link, Deposit request);
  Task<Compared> answer(LinkPtr link, CompareAndWrite request);
  Task<Inspected> answer(LinkPtr link, Inspect request);
  Task<Done> answer(LinkPtr link, Destage request);
  Task<Done> answer(LinkPtr link, Refresh request);
  Task<TransferReply> answer(const LinkPtr& link, RoleTransfer request);
  Task<AdminReply> answer(const LinkPtr& link, AdminRequest request);
  void take(const Link& link, const DiskChanged& news) { parent_session_.take(link, news); }

  // How its roles change (volume_roles.cc), for its HomeRole and an operator's role transfers.
  void become_home(const OpenOrigin& origin, bool contested);
  void resign_as_home();
  void remember_disk();
  // Exports it no more in that generation of its owner.
  void disown(uint64_t generation);
  void want_source() { source_->want(); }
  const Context& context() const { return context_; }
  StoredVolume& stored() { return stored_; }
  HomeRole& home_role() const { return *home_role_; }
  // Null unless it is the source.
  const std::shared_ptr<Home>& home() const { return home_; }
  bool is_owner() const { return roles().owner == context_.options.node && may_export_; }

  const VolumeOptions& options() const { return options_; }
  const Roles& roles() const override { return stored_.roles; }
  std::string problem() const;
  const LeaseSource& source() const { return *source_; }
  Task<bool> await_online(Time deadline);
  LeaseTable& lease_table() { return lease_table_; }
  const LeaseTable& lease_table() const { return lease_table_; }
  Migration& migration() { return migration_; }
  const Migration& migration() const { return migration_; }
  const std::map<Name, ReadRouter::Tally>& served_by() const { return read_router_.served_by(); }
  const blockcache::Refresher& refresher() const { return local_cache_.reads().refresher(); }
  const PeerCounts& peer_counts() const { return peer_counts_; }

 private:
  void invalidate(Extent range, ChangeVersion version, WriteId cause) override;
  void forget(Extent range) override { local_cache_.invalidate(range); }
  void on_caught_up(ChangeVersion version) override;
  void on_term_ended() override;
  void on_disk_changed() override;
  Task<> propose(Roles roles) override;
  std::vector<uint8_t> held() const override { return local_cache_.held().bytes(); }
  bool has_unflushed_writes() const override { return writes_acknowledged_ != writes_flushed_; }
  bool may_have_use_for(Extent range, Duration unfetched) override;

  void migrate_from(blockcache::DiskCache& disk_cache);
  void apply_roles();
  blockcache::DiskCache* disk_cache() const { return context_.cache.disk_cache_of(local_cache_.id()); }
  blockcache::ValidityToken validity_at_home() const;
  bool has_overdue_copies() const { return home_ && home_->expiry().overdue(); }
  Task<Status> await_turn(Time deadline);
  Task<Status> read_chunks(Extent range, SliceList& out, Counts& counts);
  Task<Status> read_chunk(Extent range, Time deadline, SliceList& out, Counts& counts);
  Task<Done> write_through(Write request, Admission admission, Time deadline,
                           const LeaseTable::Child* writer);
  Task<Status> destage_as_writes(std::vector<Epoch> epochs, DiskInfo meant);
  Task<Done> destage_through(Destage request, Time deadline, const LeaseTable::Child* writer);
  Task<Done> refresh_through(Refresh request, Time deadline, const LeaseTable::Child* writer);
  // Repeats `attempt`, which yields an optional status, whenever the source is current, until there is an
  // answer.
  template <class Attempt>
  Task<Status> persist(Attempt attempt);
  Task<Status> inspect(Extent range, Inspect::Question question, Allocation& out);
  Admission admission_for_write(Extent range, const Name& child) const;
  LeaseTable::ChildPtr registered_child(const Link& link, const SessionId& session, Extent range);
  Task<Data> serve(Extent range, Requester requester,
                   std::shared_ptr<blockcache::PrefetchHandle> prefetch_handle);

  const Context& context_;
  VolumeOptions options_;
  StoredVolume& stored_;
  bool may_export_ = true;
  std::string warned_;
  Counts counts_;
  PeerCounts peer_counts_;
  uint64_t last_write_ = 0;
  uint64_t aborts_ = 0;
  uint64_t writes_acknowledged_ = 0;  // without FUA
  uint64_t writes_flushed_ = 0;
  ChangeVersion flush_failures_seen_;  // their count, in that history
  VolumeHost* host_ = nullptr;
  bool guarded_;  // every change passes the tier's guard
  ParentSession parent_session_;
  std::shared_ptr<Home> home_;
  LeaseSource* source_ = &parent_session_;
  LeaseTable lease_table_;
  LocalCache local_cache_;
  ReadRouter read_router_;
  Migration migration_;
  std::unique_ptr<HomeRole> home_role_;
};

}  // namespace splaygate::chain
