#pragma once

#include <deque>
#include <set>

#include "gateway/etcd/seats.h"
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
  struct KnownRoles {
    RoleHolders holders;
    std::set<chain::Name> listed;  // the volumes in this node's file
  };
  struct Change {
    bool changed = false;
    uint64_t serial = 0;
  };

  // Reads what the node remembers, and so blocks.
  SharedTopology(io::Loop& loop, Log& log, Client& client, Seats& seats, const config::Settings& settings);

  // `on_change` is called whenever cluster_map() has changed.
  void start(std::function<void()> on_change);
  // Changes under way fail.
  void stop();
  // Ends once the node's copy is saved.
  Task<> drained() { return file_.drained(); }

  // It may lack this node, or have no nodes at all.
  const config::ClusterMap& cluster_map() const { return record_ ? record_->cluster_map : in_file_; }
  // 0 while it is the file's.
  uint64_t serial() const { return record_ ? record_->serial : 0; }
  const Condition& condition() const { return condition_; }
  // Why this node takes no part in the chain. Empty if it does.
  std::string exclusion() const;
  const Cluster& cluster() const { return client_.cluster(); }

  // After a reload. The file's topology counts only until there is one from etcd. Yields a warning, or
  // nothing.
  std::string take_file(const config::ChainSettings& chain);
  // Applies `edit` to what etcd has, again if another node was quicker. etcd adds the holders that it knows.
  Task<Result<Change>> change(TopologyEdit edit, KnownRoles known);

 private:
  struct Request {
    TopologyEdit edit;
    KnownRoles known;
    int attempts = 0;
    std::optional<Result<Change>> result{};
  };

  Task<> follow();
  Task<bool> synchronise();
  Task<> await_news();
  std::optional<TopologyRecord> weigh(const Client::Entry* entry);
  Task<bool> put_in_etcd(TopologyRecord record, std::string text);
  Task<std::optional<Result<Change>>> attempt(Request& request);
  std::optional<Failure> check_key(const config::ClusterMap& cluster_map) const;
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
  Seats& seats_;
  const chain::Name node_;
  config::ClusterMap in_file_;
  bool has_key_;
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
