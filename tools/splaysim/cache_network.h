#pragma once

#include <deque>
#include <span>

#include "base/immovable.h"
#include "base/time.h"
#include "blockcache/store/cache.h"
#include "tools/splaysim/routes.h"

namespace splaygate::sim {

// One block of data.
enum class Object : uint32_t {};
inline constexpr uint64_t kObjectBytes = blockcache::kMaxBlockBytes;

// A cache on every node, with lookup hop by hop towards an object's home. A subclass decides who keeps what.
class CacheNetwork : Immovable {
 public:
  // What it refers to must outlive the network.
  struct Layout {
    const Routes& routes;
    std::span<const NodeIndex> homes;  // by object
    uint64_t objects_per_cache = 0;
  };

  // A request's way, from the requester to the node that served it.
  struct Lookup {
    Object object{};
    std::vector<NodeIndex> path;
    double link_cost = 0;
    bool hit = false;         // if not, the home read it from the origin
    uint32_t migrations = 0;  // blocks that crossed a link to make room

    size_t hops() const { return path.size() - 1; }
  };

  virtual ~CacheNetwork() = default;

  // Completes at once, with all that follows from it. The result is valid until the next call.
  const Lookup& read(NodeIndex requester, Object object, Time now);
  bool holds(NodeIndex node, Object object);

 protected:
  // Every cache has this one volume.
  static constexpr blockcache::VolumeId kVolume{};

  CacheNetwork(const Layout& layout, blockcache::PolicyKind policy);

  // Counts the access, and stores the copies that it leaves.
  virtual void place(const Lookup& lookup) = 0;
  // Of a full block. It must not use a cache.
  virtual void evicted(NodeIndex /*node*/, Object /*object*/) {}

  // Makes sure that the node holds the object, and counts an access to it.
  void keep(NodeIndex node, Object object);
  // Sends it one step towards its home once the request is done. The home drops it.
  void migrate(NodeIndex from, Object object);

  static Extent extent_of(Object object) {
    return {static_cast<uint32_t>(object) * kObjectBytes, kObjectBytes};
  }
  static Object object_in(const blockcache::Block& block) {
    return static_cast<Object>(block.extent().offset / kObjectBytes);
  }
  NodeIndex home_of(Object object) const { return layout_.homes[static_cast<size_t>(object)]; }
  const Routes& routes() const { return layout_.routes; }
  blockcache::Cache& cache_of(NodeIndex node) { return caches_[node]; }
  Bytes contents() const { return contents_; }
  Time now() const { return now_; }

 private:
  struct Migration {
    NodeIndex to = 0;
    Object object{};
  };

  void finish_migrations();

  Layout layout_;
  std::deque<blockcache::Cache> caches_;
  std::deque<Migration> migrations_;
  std::vector<uint8_t> contents_ = std::vector<uint8_t>(kObjectBytes);
  Lookup lookup_;
  Time now_;
};

}  // namespace splaygate::sim
