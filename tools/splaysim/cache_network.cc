#include "tools/splaysim/cache_network.h"

namespace splaygate::sim {

CacheNetwork::CacheNetwork(const Layout& layout, blockcache::PolicyKind policy) : layout_(layout) {
  for (NodeIndex node = 0; node < layout.routes.nodes(); ++node) {
    blockcache::Cache& cache = caches_.emplace_back(layout.objects_per_cache * kObjectBytes, policy,
                                                    blockcache::Cache::Contents::kNone);
    cache.add_volume();
    cache.set_eviction_hook(
        [this, node](const blockcache::Block& block, Bytes) { evicted(node, object_in(block)); });
  }
}

const CacheNetwork::Lookup& CacheNetwork::read(NodeIndex requester, Object object, Time now) {
  now_ = now;
  lookup_.object = object;
  lookup_.path.clear();
  lookup_.link_cost = 0;
  lookup_.migrations = 0;
  for (NodeIndex node = requester;;) {
    lookup_.path.push_back(node);
    lookup_.hit = holds(node, object);
    if (lookup_.hit || node == home_of(object)) break;
    const Routes::Step step = routes().step(node, home_of(object));
    lookup_.link_cost += step.cost;
    node = step.next;
  }
  place(lookup_);
  finish_migrations();
  return lookup_;
}

bool CacheNetwork::holds(NodeIndex node, Object object) {
  return !caches_[node].find(kVolume, extent_of(object)).extent.empty();
}

void CacheNetwork::keep(NodeIndex node, Object object) {
  caches_[node].fill(kVolume, extent_of(object).offset, contents_);
  caches_[node].touch(kVolume, extent_of(object));
}

void CacheNetwork::migrate(NodeIndex from, Object object) {
  if (from != home_of(object)) migrations_.push_back({routes().step(from, home_of(object)).next, object});
}

// One can cause the next. That ends, as each takes a block nearer to its home.
void CacheNetwork::finish_migrations() {
  for (; !migrations_.empty(); migrations_.pop_front()) {
    const auto [to, object] = migrations_.front();
    if (holds(to, object)) {
      caches_[to].adopt(kVolume, extent_of(object));
    } else {
      caches_[to].fill(kVolume, extent_of(object).offset, contents_);
      ++lookup_.migrations;
    }
  }
}

}  // namespace splaygate::sim
