#pragma once

#include "chain/failover/volume_host.h"

namespace splaygate::chain {

class Election;
class Volume;

// Makes a node the home of a volume for as long as the roles say so: it opens the origin, waits out the
// last home, and goes back to being a child when another succeeds it. One such stretch is a tenure.
class HomeRole : Immovable {
 public:
  struct Tenure {
    uint64_t generation = 0;
    SharedLogin login{};
    FencingLease* fencing_lease = nullptr;  // with one, it serves only while it is confirmed
    Duration outwait{};                     // from when it has logged in
  };

  // Generations that a forced move leaves out. The last home may have stored some that nobody has heard of:
  // one for a move, and one for each start without the volume.
  static constexpr uint64_t kSkippedByForce = 100;

  // With `acts_as_home` the volume was made with its origin.
  HomeRole(const Context& context, Volume& volume, bool acts_as_home);
  ~HomeRole();

  // It may be called again. Without a host, the node takes up no role.
  void start(VolumeHost* host);
  // No tenure begins or ends from here on. The host closes the origin.
  void stop();
  Task<> drained() { return gate_.drained(); }
  bool stopping() const { return stopping_; }

  // The roles have changed. `succeeded` if they follow from those before, and are not a rival's.
  void reconsider(bool succeeded);
  // Null between tenures.
  const Tenure* tenure() const { return tenure_ ? &*tenure_ : nullptr; }
  void begin(Tenure tenure);
  // No other home can have fenced this one before that time.
  void confirm(Time time);
  Time confirmed() const { return confirmed_; }

  // Of the home, for the owner that a file names. It may take effect later.
  Task<> propose(Roles roles);
  // Makes the roles durable before any node hears of them, however long that takes. False if they were
  // overtaken, or the node stops.
  Task<bool> publish(Roles roles);
  // As publish(), with this node in the place of a home that has not agreed. Only without an election store.
  Task<bool> publish_by_force();
  // Why publish() would not end soon, or nothing.
  Task<std::string> try_publishing();
  // Why the state file cannot be written, or nothing.
  Task<std::string> try_saving();

  // Looks at the origin, which must be the disk that the chain has, if this node has heard of one. That is
  // `known`, or else what it has stored.
  Task<Result<VolumeHost::Survey>> survey(std::optional<DiskInfo> known = {});
  // Lets the disk pass that the last survey has objected to. False if there is none.
  bool accept_other_disk();

  VolumeHost* host() const { return host_; }
  // Null unless the election store has a say.
  Election* election() const { return election_.get(); }
  // What keeps this node from serving, if it is meant to be the home.
  std::string problem() const;

  bool moving = false;  // an operator's move is under way

 private:
  bool is_mine() const;
  Task<> follow_roles();
  Task<> hold(bool acts_as_home);
  Task<> enter();
  bool goes_on() const { return !over_ && !stopping_; }
  void report(std::string problem);

  const Context& context_;
  Volume& volume_;
  VolumeHost* host_ = nullptr;
  std::optional<Tenure> tenure_;
  bool by_file_;        // the tenure is the one that the volume was made in
  bool over_ = false;   // and has yet to be cleared away
  bool rival_ = false;  // it was never rightly the home
  bool surveying_ = false;
  bool stopping_ = false;
  Time confirmed_{};
  uint64_t forced_generation_ = 0;
  std::optional<DiskInfo> other_disk_;
  std::optional<DiskInfo> accepted_;
  std::string problem_;
  Signal changed_;
  std::unique_ptr<Election> election_;
  Gate gate_;
};

}  // namespace splaygate::chain
