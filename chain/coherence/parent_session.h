#pragma once

#include "chain/coherence/lease_source.h"

namespace splaygate::chain {

// The source at any node but the home: a session with the next node on the way there. A term is a session.
// It is joined, renewed, and left for another when the way changes or the lease lapses.
class ParentSession final : public LeaseSource {
 public:
  ParentSession(const Context& context, const VolumeOptions& options, Listener& listener);

  void want() override;
  void reconsider() override;
  void on_relisted() override;
  Task<> stop() override;

  const DiskInfo* disk() const override { return disk_ && !replaced_ ? &*disk_ : nullptr; }
  bool disk_vouched_for() const override { return session_ && session_->disk; }
  std::optional<Ageing> ageing() const override { return ageing_; }
  std::string problem() const override;
  Name parent() const override { return session_ ? session_->link->peer() : Name(); }

  Time last_progress() const override;
  bool is_scheduled() const override { return supports(kFragments); }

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
  Task<Done> offer(Offer request);
  Task<Pushed> pull(Pull request, Time deadline, std::shared_ptr<blockcache::PrefetchHandle> prefetch_handle);
  bool supports(Features features) const { return session_ && session_->link->supports(features); }
  bool is_present(const Link& link, const SessionId& id) const;

  // While the node is the home.
  void fall_dormant();
  // Its terms follow `last_term`, and it has no copies.
  void awake(uint64_t last_term);

  // Before it joins: this node has copies from an earlier run, which were current at `version`.
  // If it was the owner then, under the roles that it has now, it is that still when no home answers.
  void resume_from(const blockcache::ValidityToken& token);
  // While it waits for that answer.
  bool may_soon_own() const { return restored_ownership_ != 0 && wanted_; }
  // For a token. 0 unless it is the owner.
  uint64_t ownership() const;
  // As the home said at the last join.
  bool can_revalidate() const { return can_revalidate_; }

  // Takes the other disk that the home has now. False if it has none.
  bool accept_other_disk();

  // Whether the session was one of this run's.
  bool has_had(const SessionId& id) const {
    return id.number > before_first_session_ && id.number <= last_session_;
  }

  // From a parent, present or former. False if the session is over, and nothing was done.
  bool take(const Link& link, const Invalidate& invalidation);
  void take(const Link& link, const Revoke& revocation);
  void take(const Link& link, const DiskChanged& news);

 private:
  struct Session {
    LinkPtr link;
    uint64_t number = 0;
    bool claims_ownership = false;
    bool joined = false;
    bool renewal_wanted = false;
    uint64_t renewals = 0;
    bool disk_outdated = false;      // by word that came after the grant was last asked for
    std::optional<DiskInfo> disk{};  // as the home has it, whether or not this node accepts it
  };
  using SessionPtr = std::shared_ptr<Session>;

  // An answer without a status ends the session.
  template <class Request>
  Task<typename Request::Reply> pass_on(Request request, Time deadline = kNever,
                                        std::shared_ptr<blockcache::PrefetchHandle> prefetch_handle = {});
  bool origin_is_away() const override { return !origin_problem_.empty(); }
  SessionId id_of(const Session& session, uint8_t hops = 0) const {
    return {options_.name, session.number, hops};
  }

  bool claims_ownership() const { return options_.exported && options_.owner == context_.options.node; }
  LinkPtr way_home() const;
  void try_the_other_way(const Link& failed);
  Task<Done> compare_and_write(Write request, Time deadline);
  Task<> hold(SessionPtr session);
  Task<> join(const SessionPtr& session);
  bool is_better_off_alone(const Joined& joined) const;
  void catch_up(const Joined& joined);
  Task<> own_unless_joined();
  Task<> renew(const SessionPtr& session);
  void take_grant(Time asked, const LeaseGrant& lease_grant);
  void take_ageing(std::optional<Ageing> ageing);
  void end(const SessionPtr& session);
  void report_problem();

  SessionPtr session_;
  uint64_t before_first_session_;
  uint64_t last_session_ = before_first_session_;
  Name detour_;  // the parent to have instead of the next on the way, until the time below
  Time detour_until_{};
  uint64_t restored_ownership_ = 0;
  bool has_joined_ = false;
  bool is_declining_ = false;  // the home's last answer to a join
  bool can_revalidate_ = false;
  bool wanted_ = false;
  bool pausing_ = false;
  Time renew_at_{};
  Time other_progress_{};  // beyond the parent, or in an earlier session
  std::optional<DiskInfo> disk_;
  bool disk_confirmed_ = false;  // in this run
  bool replaced_ = false;
  Roles roles_at_joining_;
  std::string origin_problem_;
  std::string refusal_;  // of its last join
  std::string reported_;
  std::optional<Ageing> ageing_;
  std::string warned_of_ageing_;
};

}  // namespace splaygate::chain
