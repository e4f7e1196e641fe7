#pragma once

#include "chain/coherence/change_log.h"
#include "chain/coherence/durable_change_log.h"
#include "chain/coherence/lease_source.h"

namespace splaygate::chain {

// The source at a volume's home: it logs the changes, and says who may make them.
class Home final : public LeaseSource, private blockcache::OrderedOrigin::Listener {
 public:
  // Its terms follow `last_term`. If it is `contested`, it serves only for a lease time past each confirm().
  Home(const Context& context, const VolumeOptions& options, LeaseSource::Listener& listener,
       CachedVolume& cached, const OpenOrigin& origin, uint64_t last_term, bool contested);

  void confirm(Time time);
  // Ends the term, and admits nothing until resume().
  void suspend(const Name& successor);
  void resume();
  // For good. What is still waiting for the origin has no effect on the volume, and yields no status.
  void retire();
  // Ends once no request is inside it.
  Task<> idle();

  // For a reference. It is not cached.
  Task<Status> read_origin(Extent range, SliceList& out);
  // Nothing if this node cannot read layouts.
  Task<std::optional<Layout::Hints>> hints(Layout::Question question);

  void want() override;
  void reconsider() override;
  void on_relisted() override;
  Task<> stop() override;

  const DiskInfo* disk() const override { return deposed_ ? nullptr : origin_.device().disk(); }
  bool disk_vouched_for() const override { return true; }
  std::optional<Ageing> ageing() const override;
  blockcache::OrderedOrigin& origin() { return origin_; }
  blockcache::Expiry& expiry() { return origin_.expiry(); }
  std::string problem() const override;
  Name parent() const override { return {}; }
  Time last_progress() const override { return dormant_ ? Time() : origin_.device().last_progress(); }

  Task<LeaseGrant> grant_for_child() override;
  Task<Joined> enrol(Enrol request) override;
  Task<Data> read(Read request, Time deadline,
                  std::shared_ptr<blockcache::PrefetchHandle> prefetch_handle) override;
  Task<Done> write(Write request, Time deadline) override;
  Task<Done> flush(Flush request, Time deadline) override;
  Task<Claimed> claim(Claim request) override;
  Task<Inspected> inspect(Inspect request, Time deadline) override;
  Task<Done> destage(Destage request, Time deadline) override;
  Task<Done> refresh(Refresh request, Time deadline) override;
  Task<Revalidated> revalidate(Revalidate request, Time deadline) override;

 private:
  class Destaging;

  void on_changed(Extent range, WriteId cause) override;
  void on_doubted(Extent range) override;
  void on_disk_changed() override { listener_.on_disk_changed(); }
  bool may_have_use_for(Extent range, Duration unfetched) override {
    return listener_.may_have_use_for(range, unfetched);
  }
  void log_change(Extent range);
  Task<bool> flush_for_the_log();
  Task<> become_home();
  void resign_as_home();
  void serve_if_allowed();
  std::optional<Status> unless_retired(Status status) const {
    return dormant_ ? std::nullopt : std::optional(status);
  }
  // Empty if the node may join.
  std::string refusal_of(const Enrolment& enrolment) const;
  Task<> appoint_owner(Name node);
  Task<bool> confirm_owner();
  Task<std::optional<Status>> apply(Write& request, const DiskInfo* only_to = nullptr);
  std::optional<Status> admit(const Write& request, const DiskInfo* only_to, bool has_been_noted) const;
  Task<bool> note_writer(const Name& writer);
  uint64_t write_token_of(const Name& writer) const {
    return stored_.written_in == stored_.roles.generation && stored_.sole_writer == writer
               ? stored_.write_token
               : 0;
  }

  StoredVolume& stored_;
  DurableChangeLog durable_log_;
  ChangeLog log_;
  std::map<Name, uint64_t> fencing_tokens_;
  uint64_t last_fencing_token_;
  uint64_t flush_failures_ = 0;
  uint64_t confirmed_owner_generation_ = 0;
  Time confirmed_until_;
  Name successor_;  // while it is suspended
  bool started_ = false;
  bool acts_as_home_ = false;
  bool deposed_ = false;
  Name last_writer_;
  Time last_writer_since_{};
  bool may_have_stored_token_ = stored_.write_token != 0;
  blockcache::OrderedOrigin origin_;
};

}  // namespace splaygate::chain
