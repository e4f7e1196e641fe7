#include "gateway/etcd/shared_topology.h"

#include "base/text.h"

namespace splaygate::etcd {
namespace {

using namespace std::chrono_literals;

constexpr const char* kTopologyKey = "topology";
constexpr Duration kTopologyCallTime = 5s;
// A watch can fall silent without ending.
constexpr Duration kCheckInterval = 5s;
constexpr Duration kRetryInterval = 1s;
// What answers in etcd's place may refuse every write, or tell of changes without end.
constexpr Duration kLeastReadInterval = 100ms;
// An etcd that comes back empty is left to the nodes that remember what it had.
constexpr Duration kFileSeedsAfter = 3 * kRetryInterval;
constexpr int kMaxChangeAttempts = 32;
constexpr size_t kMaxWaitingChanges = 32;

constexpr const char* kFileDiffers =
    "chain.nodes and chain.links differ from the topology in etcd, which wins; change that with 'splayctl "
    "chain', and leave them out of the file";

uint64_t revision_in(const Client::Snapshot& snapshot) {
  return snapshot.entries.empty() ? 0 : snapshot.entries.front().revision;
}

uint64_t calendar_ms() {
  const auto since_1970 = std::chrono::system_clock::now().time_since_epoch();
  return static_cast<uint64_t>(since_1970 / 1ms);
}

}  // namespace

SharedTopology::SharedTopology(io::Loop& loop, Log& log, Client& client, Elections& elections,
                               const std::string& state_dir, chain::Name node, Configured configured)
    : scheduler_(loop.scheduler()),
      log_(log),
      client_(client),
      elections_(elections),
      node_(std::move(node)),
      configured_(std::move(configured)),
      file_(loop, log, state_dir, node_, client.full_key("")),
      record_(file_.load()),
      news_(scheduler_),
      answered_(scheduler_) {
  if (const std::optional<Failure> refusal = record_ ? check_key(record_->cluster_map) : std::nullopt) {
    log_.warning("the topology in state_dir is not used: {}", refusal->reason);
    record_.reset();
  }
  if (record_) condition_.source = Source::kStateDir;
}

void SharedTopology::start(std::function<void()> on_change) {
  on_change_ = std::move(on_change);
  announce();
  follower_.emplace(scheduler_);
  follower_->spawn(follow());
}

void SharedTopology::stop() {
  follower_.reset();
  watch_.reset();
  fail_requests("splaygate is stopping; see 'splayctl chain show' on another node for what has changed");
}

std::string SharedTopology::exclusion() const {
  if (cluster_map().has(node_)) return {};
  if (cluster_map().addresses.empty()) return "this node has had no topology from etcd yet";
  return fmt::format(
      "node {} is not in the chain's topology: it was removed, or is yet to be added with 'splayctl chain "
      "add-node'",
      node_);
}

std::string SharedTopology::take_file(Configured configured) {
  configured_ = std::move(configured);
  // The reload gives the warning.
  condition_.differs_from_file = true;
  announce();
  read_again_ = true;
  news_.notify();
  return condition_.differs_from_file ? kFileDiffers : "";
}

Task<Result<SharedTopology::Edited>> SharedTopology::change(TopologyEdit edit, KnownRoles known) {
  if (!follower_) co_return Failure{"splaygate is stopping"};
  if (requests_.size() >= kMaxWaitingChanges) co_return Failure{"too many changes wait for etcd; try again"};
  const auto request = std::make_shared<Request>();
  request->edit = std::move(edit);
  request->known = std::move(known);
  requests_.push_back(request);
  news_.notify();
  while (!request->result) co_await answered_.wait();
  co_return std::move(*request->result);
}

// All that is asked of etcd is asked here, in turn, so that no answer is older than what is in force.
Task<> SharedTopology::follow() {
  while (true) {
    const Time next_read = scheduler_.now() + kLeastReadInterval;
    const bool has_written = co_await synchronise();
    if (!has_written) co_await await_news();
    while (requests_.empty() && scheduler_.now() < next_read) co_await news_.wait_until(next_read);
  }
}

// Yields whether etcd is to be read again at once.
Task<bool> SharedTopology::synchronise() {
  read_again_ = false;
  watch_.reset();
  const Result<Client::Snapshot> snapshot = co_await client_.get(kTopologyKey, deadline());
  if (!snapshot) {
    note_failure(snapshot.reason());
    co_return false;
  }
  revision_ = revision_in(*snapshot);
  next_check_ = scheduler_.now() + kRetryInterval;
  std::optional<TopologyRecord> missing = weigh(revision_ != 0 ? &snapshot->entries.front() : nullptr);
  if (missing && !record_ && requests_.empty() && scheduler_.now() < file_may_seed_at_) {
    note_answer();
    co_return false;
  }
  if (missing) {
    const Result<std::string> text = missing->text();
    if (text) co_return co_await put_in_etcd(*missing, *text);
    note_topology_problem(text.reason());
  }
  note_answer();
  if (!condition_.topology_problem.empty()) fail_requests(condition_.topology_problem + "; nothing changed");
  if (requests_.empty()) {
    watch_.emplace(client_, kTopologyKey, snapshot->revision, news_);
    co_return false;
  }
  const std::shared_ptr<Request> request = requests_.front();
  request->result = co_await attempt(*request);
  if (request->result) requests_.pop_front();
  answered_.notify();
  co_return true;
}

// A watch that has ended, for whatever reason, is followed by a read and a new watch from its revision.
Task<> SharedTopology::await_news() {
  const Time earliest_retry = next_check_;
  if (watch_) next_check_ = scheduler_.now() + kCheckInterval;
  while (requests_.empty() && !read_again_) {
    const Client::Watch::News news = watch_ ? watch_->take_news() : Client::Watch::News::kNone;
    if (news == Client::Watch::News::kChanged) break;
    if (news == Client::Watch::News::kEnded) {
      watch_.reset();
      next_check_ = earliest_retry;
    }
    if (scheduler_.now() < next_check_) {
      co_await news_.wait_until(next_check_);
      continue;
    }
    if (!watch_) break;
    const Result<Client::Snapshot> keys = co_await client_.peek(kTopologyKey, deadline());
    if (!keys) note_failure(keys.reason());
    if (!keys || revision_in(*keys) != revision_ || watch_->url() != cluster().url()) break;
    next_check_ = scheduler_.now() + kCheckInterval;
  }
}

// Takes what etcd has, or yields what it should have instead.
std::optional<TopologyRecord> SharedTopology::weigh(const Client::Entry* entry) {
  const std::string key = client_.full_key(kTopologyKey);
  if (entry == nullptr) {
    if (record_) return record_;
    if (!configured_.cluster_map.addresses.empty())
      return TopologyRecord{calendar_ms(), 1, configured_.cluster_map};
    note_topology_problem(fmt::format(
        "etcd has no topology at {}; check chain.etcd_prefix, or start a node whose file has chain.nodes",
        key));
    return std::nullopt;
  }
  Result<TopologyRecord> found = TopologyRecord::parse(entry->value);
  if (!found) {
    note_topology_problem(fmt::format("the topology {} in etcd {}; {}", key, found.reason(),
                                      found.reason().starts_with("has version")
                                          ? "upgrade this node"
                                          : "delete that key, and the nodes put the last good one back"));
  } else if (record_ && record_->follows(*found)) {
    return record_;
  } else if (const std::optional<Failure> refusal = check_key(found->cluster_map)) {
    note_topology_problem("the topology in etcd is not used: " + refusal->reason);
  } else {
    note_topology_problem({});
    adopt(std::move(*found));
  }
  return std::nullopt;
}

Task<bool> SharedTopology::put_in_etcd(TopologyRecord record, std::string text) {
  const Result<bool> stored = co_await client_.replace(kTopologyKey, revision_, std::move(text), deadline());
  if (!stored) {
    note_failure(stored.reason());
  } else if (*stored && record_) {
    log_.warning(
        "etcd had {} topology, as after a wipe or a restore; put back number {}. Check the homes of the "
        "volumes "
        "that have several",
        revision_ == 0 ? "no" : "an earlier", record.serial);
  } else if (*stored) {
    log_.info("etcd had no topology; seeded it from this node's file");
  }
  co_return static_cast<bool>(stored);
}

// Empty if another node has changed the topology meanwhile.
Task<std::optional<Result<SharedTopology::Edited>>> SharedTopology::attempt(Request& request) {
  const auto refuse = [](const std::string& why) { return Failure{printable(why) + "; nothing changed"}; };
  if (++request.attempts > kMaxChangeAttempts) co_return refuse("others keep changing the topology");
  Result<peer::ClusterMap> edited = request.edit(record_->cluster_map);
  if (!edited) co_return refuse(edited.reason());
  if (edited->is_same_as(record_->cluster_map)) co_return Edited{false, record_->serial};
  if (!record_->cluster_map.has(node_) && edited->addresses.size() < record_->cluster_map.addresses.size())
    co_return refuse("this node is not in the topology, and so cannot know all homes; ask one that is");

  Result<RoleHolders> holders = co_await elections_.holders(deadline());
  if (!holders) co_return refuse(holders.reason());
  holders->insert(holders->end(), request.known.holders.begin(), request.known.holders.end());
  // Roles outlive their volume, in etcd and by gossip. Only their holder can tell that it has dropped it.
  std::erase_if(*holders, [&](const RoleHolder& holder) {
    return holder.node == node_ && !request.known.listed.contains(holder.volume);
  });
  std::optional<Failure> refusal = check_key(*edited);
  if (!refusal) refusal = check_change(record_->cluster_map, *edited, *holders);
  if (refusal) co_return refuse(refusal->reason);

  TopologyRecord next{record_->founded, record_->serial + 1, std::move(*edited)};
  const Result<std::string> text = next.text();
  if (!text) co_return refuse(text.reason());
  const Result<bool> stored = co_await client_.replace(kTopologyKey, revision_, *text, deadline());
  if (!stored) co_return Failure{stored.reason() + "; see 'splayctl chain show'"};
  if (!*stored) co_return std::nullopt;
  adopt(std::move(next));
  co_return Edited{true, record_->serial};
}

std::optional<Failure> SharedTopology::check_key(const peer::ClusterMap& cluster_map) const {
  if (configured_.has_key || peer::are_on_loopback(cluster_map.addresses)) return std::nullopt;
  return Failure{"links off loopback need chain.key_file, which this node's file lacks"};
}

void SharedTopology::adopt(TopologyRecord record) {
  condition_.source = Source::kEtcd;
  if (record_ && record_->founded == record.founded && record_->serial == record.serial &&
      record_->cluster_map.is_same_as(record.cluster_map))
    return;
  if (record_ && record_->founded != record.founded)
    log_.warning("the topology in etcd was seeded anew, and replaces the one that this node had");
  log_.info("topology number {} from etcd: {} nodes, {} links", record.serial,
            record.cluster_map.topology.nodes.size(), record.cluster_map.topology.links.size());
  record_ = std::move(record);
  file_.save_soon(*record_);
  announce();
}

void SharedTopology::announce() {
  const bool differs =
      !configured_.cluster_map.addresses.empty() && !configured_.cluster_map.is_same_as(cluster_map());
  if (!std::exchange(condition_.differs_from_file, differs) && differs) log_.warning("{}", kFileDiffers);
  const bool excluded = !cluster_map().has(node_) && !cluster_map().addresses.empty();
  if (std::exchange(excluded_, excluded) != excluded) {
    if (excluded) log_.warning("{}", exclusion());
    if (!excluded) log_.info("node {} is in the chain's topology now", node_);
  }
  elections_.set_excluded(!cluster_map().has(node_));
  on_change_();
}

void SharedTopology::note_answer() {
  if (!std::exchange(condition_.etcd_problem, {}).empty())
    log_.info("etcd at {}: connected", cluster().url());
}

// One line for each outage, and another if its cause changes.
void SharedTopology::note_failure(const std::string& reason) {
  if (std::exchange(condition_.etcd_problem, reason) != reason)
    log_.warning("{} (retrying); until it works, neither the topology nor a home can change", reason);
  next_check_ = scheduler_.now() + kRetryInterval;
  file_may_seed_at_ = scheduler_.now() + kFileSeedsAfter;
  fail_requests(reason + "; nothing changed");
}

void SharedTopology::note_topology_problem(const std::string& problem) {
  if (std::exchange(condition_.topology_problem, problem) != problem && !problem.empty())
    log_.warning("{}{}", problem, record_ ? fmt::format(". Number {} stays in force", record_->serial) : "");
}

void SharedTopology::fail_requests(const std::string& reason) {
  for (const std::shared_ptr<Request>& request : requests_) request->result = Failure{reason};
  requests_.clear();
  answered_.notify();
}

Time SharedTopology::deadline() const { return scheduler_.now() + kTopologyCallTime; }

}  // namespace splaygate::etcd
