#pragma once

#include "gateway/daemon/chain_member.h"
#include "gateway/daemon/reload/media_change.h"
#include "gateway/daemon/reload/plan.h"
#include "gateway/daemon/volume_set.h"
#include "gateway/io/side_thread.h"
#include "gateway/iscsi/server.h"

namespace splaygate::reload {

struct Report {
  std::vector<std::string> applied;
  std::vector<std::string> needs_restart;
  std::vector<std::string> warnings;
  bool lost_writes = false;  // possibly; a warning says where
};

// Changes a running daemon's settings. docs/guides/reload.md has the rules.
class Reloader : Immovable {
 public:
  // `member` is null without a chain.
  Reloader(io::Loop& loop, VolumeSet& volumes, iscsi::Server& server, ChainMember* member);

  // One at a time, and each is logged. After a failure nothing has changed.
  Task<Result<Report>> reload();
  // Calls that come before it has begun share one reload.
  void reload_soon();
  // Ends once a reload under way has been given up or finished. There is no other.
  Task<> stop();

  // These last until a restart, or until the file changes the same key.
  Task<std::optional<Failure>> resize_cache(uint64_t bytes);
  void set_cache_policy(blockcache::PolicyKind policy);

 private:
  // What a reload has got hold of. Destroying it lets go.
  struct Prepared {
    Plan plan;
    MediaChange media;
    VolumeSet::Added added{};
    std::vector<iscsi::Server::Portal> portals{};
    std::optional<peer::Network::Prepared> network{};
  };

  Task<> reload_if_wanted();
  Task<Result<Report>> attempt();
  // `work` owns all that it uses, and throws to fail.
  Task<std::optional<Failure>> off_the_loop(std::function<void()> work);
  Task<> resize_into(uint64_t bytes, std::optional<Failure>& failure);

  Task<std::optional<Failure>> prepare(Prepared& prepared);
  Task<std::optional<Failure>> open_added(Prepared& prepared);
  std::optional<Failure> bind_ports(Prepared& prepared) const;

  Task<Result<Report>> commit(Prepared& prepared);
  void export_luns(Report& report);

  io::Loop& loop_;
  Scheduler& scheduler_;
  VolumeSet& volumes_;
  const VolumeContext& context_;
  iscsi::Server& server_;
  ChainMember* member_;
  config::Settings last_file_;  // as far as it was applied
  io::SideThread thread_;
  bool wanted_ = false;
  bool busy_ = false;
  bool stopping_ = false;
  Signal idle_;
  Gate gate_;
};

}  // namespace splaygate::reload
