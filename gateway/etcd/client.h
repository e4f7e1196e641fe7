#pragma once

#include "gateway/etcd/cluster.h"

namespace splaygate::etcd {

using LeaseId = int64_t;

// etcd's keys, leases and watches, through its v3 JSON API. Keys here are without the prefix of the options.
// Reads are linearizable. Any call can be destroyed while it waits.
class Client : Immovable {
 public:
  // etcd takes up to 128 operations in a transaction.
  static constexpr size_t kMaxEdits = 64;

  struct Entry {
    std::string key;
    std::string value;
    uint64_t revision = 0;  // of its last change
    LeaseId lease = 0;
  };
  struct Snapshot {
    std::vector<Entry> entries;
    uint64_t revision = 0;  // of the whole store
  };
  struct Edit {
    std::string key;
    std::optional<std::string> value;  // empty: delete it
  };
  struct Lease {
    LeaseId id = 0;
    Duration time{};
  };
  class Watch;

  Client(io::Loop& loop, Options options) : cluster_(loop, std::move(options)) {}

  Cluster& cluster() { return cluster_; }
  const Cluster& cluster() const { return cluster_; }
  std::string full_key(const std::string& key) const { return cluster_.options().prefix + key; }

  Task<Result<Snapshot>> get(const std::string& key, Time deadline) {
    return range(key, Scope::kKey, deadline);
  }
  // The same without the value.
  Task<Result<Snapshot>> peek(const std::string& key, Time deadline) {
    return range(key, Scope::kRevision, deadline);
  }
  // All keys that start with `folder`, which ends in '/'.
  Task<Result<Snapshot>> list(const std::string& folder, Time deadline) {
    return range(folder, Scope::kFolder, deadline);
  }
  // Stores `value` if the key has that revision, or is missing and `revision` is 0. Yields whether it did.
  // After a failure it may still be stored.
  Task<Result<bool>> replace(std::string key, uint64_t revision, std::string value, Time deadline);

  // etcd raises `time` to its own minimum.
  Task<Result<Lease>> grant(std::chrono::seconds time, Time deadline);
  // These yield false if there is no such lease any more.
  Task<Result<bool>> keep_alive(LeaseId lease, Time deadline);
  Task<Result<bool>> edit_under(LeaseId lease, std::vector<Edit> edits, Time deadline);
  Task<Result<bool>> revoke(LeaseId lease, Time deadline);

 private:
  enum class Scope { kKey, kRevision, kFolder };

  static std::string range_request(std::string key, Scope scope);
  Task<Result<Snapshot>> range(std::string key, Scope scope, Time deadline);

  Cluster cluster_;
};

// Tells of changes to one key. Begin it just after a read, which has found a member and a token that work.
class Client::Watch {
 public:
  enum class News { kNone, kChanged, kEnded };

  // Notifies `progress` when there may be news.
  Watch(Client& client, const std::string& key, uint64_t after_revision, Signal& progress);

  // Since the last call. It ends with its connection, its member's leader or its token, or if the revisions
  // that it needs were compacted.
  News take_news();
  const std::string& url() const { return url_; }

 private:
  std::string url_;
  std::unique_ptr<Http::Transfer> transfer_;
  bool ended_ = false;
};

}  // namespace splaygate::etcd
