#pragma once

#include <deque>
#include <set>

#include "gateway/etcd/elections.h"
#include "gateway/etcd/topology_record.h"

namespace splaygate::etcd {

// The chain's topology, as etcd has it for all nodes. It follows changes, makes them, and gives etcd back
// what it has lost. While etcd is away, or has none that can be used, the last good one stays.
class SharedTopology : Immovable {
 public:
  enum class Source { kFile, kStateDir, kEtcd };
  struct Condition {
    std::string etcd_problem = "it has not answered yet";  // empty while etcd works
    std::string topology_problem;                          // why what etcd has is not in force
    Source source = Source::kFile;
    bool differs_from_file = false;
  };
  // What the node's configuration file says.
  struct Configured {
    peer::ClusterMap cluster_map;
    bool has_key = false;
  };
  struct KnownRoles {
    RoleHolders holders;
    std::set<chain::Name> listed;  // the volumes in this node's file
  };
  struct Edited {
    bool changed = false;
    uint64_t serial = 0;
  };

  // Reads what the node remembers, and so blocks.
  SharedTopology(io::Loop& loop, Log& log, Client& client, Elections& elections, const std::string& state_dir,
                 chain::Name node, Configured configured);

  // `on_change` is called whenever cluster_map() has changed.
  void start(std::function<void()> on_change);
  // Changes under way fail.
  void stop();
  // Ends once the node's copy is saved.
  Task<> drained() { return file_.drained(); }

  // It may lack this node, or have no nodes at all.
  const peer::ClusterMap& cluster_map() const {
    return record_ ? record_->cluster_map : configured_.cluster_map;
  }
  // 0 while it is the file's.
  uint64_t serial() const { return record_ ? record_->serial : 0; }
  const Condition& condition() const { return condition_; }
  // Why this node takes no part in the chain. Empty if it does.
  std::string exclusion() const;
  const Cluster& cluster() const { return client_.cluster(); }

  // After a reload. The file's topology counts only until there is one from etcd. Yields a warning, or
  // nothing.
  std::string take_file(Configured configured);
  // Applies `edit` to what etcd has, again if another node was quicker. etcd adds the holders that it knows.
  Task<Result<Edited>> change(TopologyEdit edit, KnownRoles known);

 private:
  struct Request {
    TopologyEdit edit;
    KnownRoles known;
    int attempts = 0;
    std::optional<Result<Edited>> result{};
  };

  Task<> follow();
  Task<bool> synchronise();
  Task<> await_news();
  std::optional<TopologyRecord> weigh(const Client::Entry* entry);
  Task<bool> put_in_etcd(TopologyRecord record, std::string text);
  Task<std::optional<Result<Edited>>> attempt(Request& request);
  std::optional<Failure> check_key(const peer::ClusterMap& cluster_map) const;
  void adopt(TopologyRecord record);
  void announce();
  void note_answer();
  void note_failure(const std::string& reason);
  void note_topology_problem(const std::string& problem);
  void fail_requests(const std::string& reason);
  Time deadline() const;

  Scheduler& scheduler_;
  Log& log_;
  Client& client_;
  Elections& elections_;
  const chain::Name node_;
  Configured configured_;
  TopologyFile file_;
  std::optional<TopologyRecord> record_;
  Condition condition_;
  bool excluded_ = false;  // as last logged
  std::function<void()> on_change_;

  uint64_t revision_ = 0;  // of the key, when it was last read
  bool read_again_ = false;
  Time next_check_{};
  Time file_may_seed_at_{};
  std::deque<std::shared_ptr<Request>> requests_;
  Signal news_;
  Signal answered_;
  std::optional<Client::Watch> watch_;
  std::optional<Gate> follower_;  // from the start until the stop
};

}  // namespace splaygate::etcd
