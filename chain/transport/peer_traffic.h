#pragma once

#include "base/hash.h"
#include "base/log.h"
#include "base/traffic/delay_meter.h"
#include "base/workers.h"
#include "chain/protocol/link_policy.h"
#include "chain/transport/content_index.h"
#include "chain/transport/content_store.h"

namespace splaygate::chain {

// What all channels of a node share.
struct TransportContext {
  // Short work costs less than handing it over would.
  Task<> compute(uint64_t bytes, const std::function<void()>& work) const {
    constexpr uint64_t kShortWorkBytes = 20 * kKiB;
    if (workers == nullptr || bytes <= kShortWorkBytes) co_return work();
    co_await workers->run(work);
  }

  Scheduler& scheduler;
  Log& log;
  ContentStore& content;
  Workers* workers = nullptr;
  ContentIndex index{};
  uint64_t bytes_to_index = 0;  // that have been received, and wait for their hashes
};

// What the channels to one other node share, since they take the same way. It outlasts them.
struct PeerTraffic : Immovable {
  PeerTraffic(TransportContext& its_context, const Name& peer, traffic::LocalClock clock)
      : context(its_context),
        name(peer),
        salt(hash_text(peer)),
        scheduler(context.scheduler, std::move(clock)) {}

  // The index remembers what this peer has seen, of each content group.
  uint64_t scope_of(const Name& volume) const { return mix(context.content.group_of(volume)) ^ salt; }

  TransportContext& context;
  Name name;
  uint64_t salt;
  traffic::LinkScheduler scheduler;
  traffic::DelayMeter delays;
  bool compresses = true;
  size_t channels = 0;        // that are open
  size_t paced_channels = 0;  // of those
  double second_passes = 0;   // the share of late among the transfers with references
  Savings saved;
  LinkFigures::Direction received;
};

}  // namespace splaygate::chain
