#pragma once

#include "chain/coherence/chain_upstream.h"
#include "chain/coherence/home.h"
#include "chain/coherence/migration.h"
#include "chain/coherence/revalidator.h"

namespace splaygate::chain {

// Keeps one volume's copies at this node, and those of the nodes below, in step with its home. Who that is
// and how it changes is up to a subclass.
class CoherentVolume : public LeaseSource::Listener, Immovable {
 public:
  // Before it starts, or with one that is empty. What the disk cache has restored is served only once the
  // home has vouched for it.
  void use_disk_cache(blockcache::DiskCache& disk_cache);
  void on_links_changed();
  Task<bool> await_online(Time deadline);
  void want_source() { source_->want(); }

  void become_home(const OpenOrigin& origin, bool contested);
  void resign_as_home();
  void remember_disk();

  // Changes of this node's, or of `writer`'s, on their way to the home. No status means that the term is
  // over.
  Task<Done> pass_on(Write request, Time deadline, const LeaseTable::Child* writer = nullptr);
  Task<Done> pass_on(Destage request, Time deadline, const LeaseTable::Child* writer = nullptr);
  Task<Done> pass_on(Refresh request, Time deadline, const LeaseTable::Child* writer = nullptr);

  // What this node's initiators use.
  CachedVolume& cached() { return cached_; }
  const CachedVolume& cached() const { return cached_; }
  ChainUpstream& upstream() { return upstream_; }

  const Context& context() const { return context_; }
  const VolumeOptions& options() const { return options_; }
  StoredVolume& stored() { return stored_; }
  const Roles& roles() const override { return stored_.roles; }
  Access& access() override { return access_; }
  const Access& access() const { return access_; }
  bool may_export() const { return may_export_; }
  bool is_owner() const { return roles().owner == context_.options.node && may_export_; }
  virtual std::string problem() const = 0;
  LeaseSource& source() const { return *source_; }
  // Null unless it is the source.
  const std::shared_ptr<Home>& home() const { return home_; }
  ParentSession& parent_session() { return parent_session_; }
  LeaseTable& lease_table() { return lease_table_; }
  const LeaseTable& lease_table() const { return lease_table_; }
  ReadRouter& read_router() { return read_router_; }
  const std::map<Name, ReadRouter::Tally>& served_by() const { return read_router_.served_by(); }
  Revalidator& revalidator() { return revalidator_; }
  const Revalidator& revalidator() const { return revalidator_; }
  // Whether every change to it passes the write intents of this node's disk tier.
  bool is_guarded() const { return guarded_; }
  Migration& migration() { return migration_; }
  const Migration& migration() const { return migration_; }
  void note_held(Extent range) { held_.add(range); }

 protected:
  // With an origin it is the home.
  CoherentVolume(const Context& context, VolumeOptions options, const OpenOrigin* origin);
  ~CoherentVolume();

  // At a home whose disk tier sees every change, after the roles or options have changed.
  void renew_validity();
  void forget(Extent range) override;

  const Context& context_;
  VolumeOptions options_;
  StoredVolume& stored_;
  bool may_export_ = true;
  bool leaving_ = false;

 private:
  void invalidate(Extent range, ChangeVersion version, WriteId cause) override;
  void doubt(Extent range, ChangeVersion version) override;
  void doubt_own(Extent range) override;
  void on_caught_up(ChangeVersion version) override;
  void on_term_ended() override;
  void on_disk_changed() override;
  void on_clearance_changed() override { lease_table_.announce_new_grant(); }
  std::vector<uint8_t> held() const override { return held_.bytes(); }
  bool has_unflushed_writes() const override { return upstream_.unflushed().any(); }
  bool may_have_use_for(Extent range, Duration unfetched) override;

  void migrate_from(blockcache::DiskCache& disk_cache);
  blockcache::ValidityToken validity_at_home() const;
  Admission admission_for_write(Extent range, const LeaseTable::Child* writer) const;
  Task<Done> settle(Done done, uint64_t term, Extent range, const LeaseTable::Child* writer);

  Access access_{context_, options_, stored_.roles};
  bool guarded_;  // every change passes the tier's write intents
  ParentSession parent_session_;
  std::shared_ptr<Home> home_;
  LeaseSource* source_ = &parent_session_;
  LeaseTable lease_table_;
  RangeFilter held_;
  CachedVolume cached_;
  ReadRouter read_router_;
  Revalidator revalidator_;
  Migration migration_;
  ChainUpstream upstream_;
};

}  // namespace splaygate::chain
