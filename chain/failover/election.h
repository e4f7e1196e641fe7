#pragma once

#include "chain/failover/home_role.h"

namespace splaygate::chain {

// One node's part in choosing the home of a volume that has several. docs/internals/coherence.md says why it
// is safe.
class Election final : public FencingLease, Immovable {
 public:
  // What would happen if the home died now.
  struct Outlook {
    std::vector<Name> successors;  // in order of preference
    std::string obstacle;          // if there is none
  };

  Election(const Context& context, Volume& volume, HomeRole& home_role, ElectionStore& election_store);

  // Until the home role stops.
  Task<> run();
  void wake() { changed_.notify(); }

  Task<std::string> check() override;
  void on_answered(Time sent) override { home_role_.confirm(sent); }
  Duration interval() const override { return context_.options.lease / 8; }

  void propose_owner(const Name& owner);
  // One attempt to put `roles` in the place of `before`. The volume learns what comes of it. If they name
  // another home, this one has resigned, and its leases are over.
  Task<bool> store(Roles before, Roles roles);
  // Stores the roles as they are. Yields why it cannot, or nothing.
  Task<std::string> try_storing();
  // Becomes the home without a fence, on an operator's word. Yields why not, or nothing.
  Task<std::string> seize();

  bool is_candidate() const;
  Outlook outlook() const;
  // Why no tenure has begun.
  std::string problem() const { return problem_.empty() ? "waiting for etcd to confirm its home" : problem_; }

 private:
  Task<bool> look();
  Task<bool> replace(LeaderRecord leader);
  bool is_pressing() const;
  Task<> step();
  Task<> remember_login();
  Task<> claim_seat();
  Task<> keep_seat();
  Task<> stand_by();
  Task<> survey();
  std::string obstacle() const;
  Duration patience() const;
  LeaderRecord seat_after(const std::optional<LeaderRecord>& last) const;

  const Context& context_;
  Volume& volume_;
  HomeRole& home_role_;
  ElectionStore& election_store_;
  const Name& self_;
  ElectionStore::View view_;
  Time viewed_{};        // when that was asked for
  Time absent_{};        // when it last could not see its own candidacy
  std::string problem_;  // with the election store
  uint64_t claimed_generation_ = 0;
  Name proposed_owner_;
  std::string survey_obstacle_ = "it has yet to try the origin";
  Time surveyed_{};
  Time survey_due_{};
  std::optional<Time> vacant_since_;
  Signal changed_;
};

}  // namespace splaygate::chain
