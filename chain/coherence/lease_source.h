#pragma once

#include "chain/coherence/access.h"

namespace splaygate::chain {

// What lies above a node for one volume: its parent, or at the home the origin.
//
// A node may serve its copies while its source is current. A term is one unbroken stretch of that: nothing
// that was begun in one term may be kept or acknowledged in another.
class LeaseSource : public DeadlineExtender, Immovable {
 public:
  class Listener {
   public:
    // Copies of `range` must go, here at once and below before settled() says so.
    virtual void invalidate(Extent range, ChangeVersion version, WriteId cause) = 0;
    // The same, but that they may stay if they are revalidated before they are served.
    virtual void doubt(Extent range, ChangeVersion version) = 0;
    // Between terms, of this node's own copies: as the last, and as the first.
    virtual void doubt_own(Extent range) = 0;
    virtual void forget(Extent range) = 0;
    // This node has dropped its copies of all that was changed up to `version`.
    virtual void on_caught_up(ChangeVersion version) = 0;
    virtual void on_term_ended() = 0;
    virtual void on_disk_changed() = 0;
    virtual void learn(const Roles& roles) = 0;
    // Of the home, with a first owner. It may take effect later.
    virtual Task<> propose(Roles roles) = 0;
    virtual const Roles& roles() const = 0;
    virtual Access& access() = 0;
    // What a child's lease grant would say of access has changed.
    virtual void on_clearance_changed() = 0;
    virtual std::vector<uint8_t> held() const = 0;
    // Whether this node has written what a home that restarted might have lost.
    virtual bool has_unflushed_writes() const = 0;
    // Whether a useful copy of `range` may be here or below, when none was fetched for `unfetched`.
    virtual bool may_have_use_for(Extent range, Duration unfetched) = 0;

   protected:
    ~Listener() = default;
  };

  LeaseSource(const Context& context, const VolumeOptions& options, Listener& listener)
      : context_(context),
        options_(options),
        listener_(listener),
        changed_(context.scheduler),
        gate_(context.scheduler) {}
  virtual ~LeaseSource() = default;

  bool current() const { return context_.now() < current_until_; }
  // Confirmed by the home: nobody else can write, so its copies need no lease.
  bool is_owner() const { return is_owner_; }
  const Name& home() const { return listener_.roles().home; }
  uint64_t term() const { return term_; }
  ChangeVersion version() const { return version_; }
  uint64_t fencing_token() const { return fencing_token_; }
  // At the home, when this node first heard from its present run.
  uint64_t earlier_flush_failures() const { return earlier_flush_failures_; }

  Task<bool> await_current(Time deadline) {
    const Use use(*this, true);
    want();
    while (!current() && !stopping_ && !dormant_ && context_.now() < deadline)
      co_await changed_.wait_until(deadline);
    co_return current();
  }
  // The volume has another source.
  bool dormant() const { return dormant_; }

  // From now on it tries to be current.
  virtual void want() = 0;
  // Links or roles have changed.
  virtual void reconsider() = 0;
  // The volume's options have changed.
  virtual void on_relisted() {}
  // Ends the term. There is no other.
  virtual Task<> stop() = 0;
  Task<> drained() { return gate_.drained(); }

  virtual const DiskInfo* disk() const = 0;
  // Whether the home has said in this term what its disk is. One that has restarted may have another.
  virtual bool disk_vouched_for() const = 0;
  // The home's word, if it has reached this node.
  virtual std::optional<Ageing> ageing() const = 0;
  // Empty while all is well.
  virtual std::string problem() const = 0;
  // Empty at the home, and between terms.
  virtual Name parent() const = 0;
  // Whether both ends of the link to the parent schedule their traffic.
  virtual bool is_scheduled() const { return false; }
  // As in Device.
  virtual Time last_progress() const = 0;
  // Traffic is no reason to wait for an origin that is known to be away.
  Time extend(Time deadline, const Link& link) const override {
    if (origin_is_away()) return deadline;
    const Time progress = std::max(link.last_progress(), last_progress());
    return progress == Time() ? deadline : std::max(deadline, progress + options_.cache.timeout);
  }

  // The requests of this node and of those below it. They need a current source, and `session` has the hops.
  virtual Task<LeaseGrant> grant_for_child() = 0;
  virtual Task<Joined> enrol(Enrol request) = 0;
  virtual Task<Data> read(Read request, Time deadline,
                          std::shared_ptr<blockcache::PrefetchHandle> prefetch_handle) = 0;
  // Its invalidation reaches the listener first. With no status, the term is over and the write fenced.
  virtual Task<Done> write(Write request, Time deadline) = 0;
  virtual Task<Done> flush(Flush request, Time deadline) = 0;
  virtual Task<Claimed> claim(Claim request) = 0;
  virtual Task<Inspected> inspect(Inspect request, Time deadline) = 0;
  // As for a write.
  virtual Task<Done> destage(Destage request, Time deadline) = 0;
  virtual Task<Done> refresh(Refresh request, Time deadline) = 0;
  virtual Task<Revalidated> revalidate(Revalidate request, Time deadline) = 0;

 protected:
  virtual bool origin_is_away() const { return false; }
  // For a lease grant. Nothing if it was long ago.
  std::optional<Duration> since_progress() const {
    const Duration since = context_.now() - last_progress();
    return last_progress() != Time() && since < context_.options.lease ? std::optional(since) : std::nullopt;
  }

  // A request that is waiting inside it.
  struct Use : Linked {
    explicit Use(LeaseSource& source, bool only_waits = false) : passive(only_waits) {
      source.uses_.push_back(*this);
    }

    bool passive;  // it waits for the source to be current
  };

  const Context& context_;
  const VolumeOptions& options_;
  Listener& listener_;
  Time current_until_{};
  bool is_owner_ = false;
  bool stopping_ = false;
  bool dormant_ = false;
  LinkedList<Use> uses_;
  uint64_t term_ = 0;
  ChangeVersion version_;
  uint64_t fencing_token_ = 0;
  uint64_t earlier_flush_failures_ = 0;
  Signal changed_;
  Gate gate_;
};

}  // namespace splaygate::chain
