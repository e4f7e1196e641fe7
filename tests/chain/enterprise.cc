#include "tests/chain/enterprise.h"

#include <cmath>

namespace splaygate::test {
namespace {

using namespace std::chrono_literals;

constexpr Duration kStartEvery = 20ms;
constexpr uint64_t kRangeBytes = 4 * kKiB;
// Parents track what their children hold by the MiB, so each range has one to itself.
constexpr uint64_t kRanges = 64;

Task<bool> reads_as(chain::Volume& volume, Extent range, uint8_t value) {
  SliceList data;
  const Status status = co_await volume.cached().read(range, data);
  co_return status == Status::kOk&& data_of(data) == filled(range.length, value);
}

Task<bool> writes_as(chain::Volume& volume, Extent range, uint8_t value) {
  WriteOp change = WriteOp::write(range.offset, Slice::copy_of(filled(range.length, value)));
  const Status status = co_await volume.cached().change(std::move(change));
  co_return status == Status::kOk;
}

Task<bool> comes_online(chain::Volume& volume) {
  co_await volume.await_online(kNever);
  co_return volume.source().current();
}

template <class... Kinds>
bool is_one_of(const chain::Message& message) {
  return (std::holds_alternative<Kinds>(message) || ...);
}

struct Attendance {
  size_t succeeded = 0;
  size_t ended = 0;
  Time last{};
};

Task<> add_to(std::shared_ptr<Attendance> attendance, const World& world, Task<bool> action) {
  const bool succeeded = co_await action;
  attendance->succeeded += succeeded ? 1 : 0;
  ++attendance->ended;
  attendance->last = world.now();
}

}  // namespace

Enterprise::Enterprise(size_t nodes, uint64_t seed) : random_(seed), world_(draw(nodes), seed) {
  world_.distance = [this](const chain::Name& from, const chain::Name& to) {
    return one_way_.at({from, to});
  };
  world_.on_sent = std::bind_front(&Enterprise::count, this);
  std::vector<chain::Name> waiting = names_;
  while (!waiting.empty()) {
    std::swap(waiting[random_.below(waiting.size())], waiting.back());
    world_.start(waiting.back());
    waiting.pop_back();
    world_.run_for(kStartEvery);
  }
  world_.run_for(2 * world_.setup().options.lease);
  on_each(names_, comes_online);
}

World::Setup Enterprise::draw(size_t nodes) {
  chain::Topology topology;
  regions_ = static_cast<size_t>(std::lround(std::sqrt(nodes)));
  for (size_t i = 0; i < nodes; ++i) {
    names_.push_back(i == 0 ? "dc" : fmt::format("{}-{}", i <= regions_ ? "region" : "branch", i));
    topology.nodes.push_back({names_.back()});
  }
  const auto link = [&](size_t a, size_t b, uint64_t least_ms, uint64_t most_ms) {
    const uint64_t round_trip_us = random_.between(least_ms * 1000, most_ms * 1000);
    topology.links.push_back({names_[a], names_[b], round_trip_us});
    one_way_[{names_[a], names_[b]}] = one_way_[{names_[b], names_[a]}] =
        std::chrono::microseconds(round_trip_us / 2);
  };
  for (size_t region = 1; region <= regions_; ++region) {
    link(region, 0, 10, 40);
    link(region, 1 + region % regions_, 10, 40);
  }
  for (size_t branch = regions_ + 1; branch < nodes; ++branch) {
    link(branch, 1 + branch % regions_, 2, 10);
    if (branch / regions_ % 2 == 0) link(branch, 1 + (branch + 1) % regions_, 20, 40);
  }
  return {.options = {.node = {}, .topology = std::move(topology)},
          .home = names_.front(),
          .exporters = names_,
          .disk_bytes = kRanges * chain::RangeFilter::kRegionBytes,
          .cache_bytes = 256 * kKiB,
          .longest_delay = 1ms};
}

void Enterprise::count(const chain::Name& from, const chain::Name& to, const chain::Message& message,
                       size_t bytes) {
  if (is_one_of<chain::Renew, chain::LeaseGrant, chain::Join, chain::Enrol, chain::Joined>(message)) {
    ++totals_.leases;
    for (const chain::Name* end : {&from, &to}) ++counts_[*end].leases;
  } else if (std::holds_alternative<chain::Gossip>(message)) {
    ++totals_.gossip;
    totals_.gossip_bytes += static_cast<double>(bytes);
    for (const chain::Name* end : {&from, &to}) counts_[*end].gossip_bytes += bytes;
  } else {
    ++totals_.others;
    if (std::holds_alternative<chain::Invalidate>(message)) ++invalidations_;
  }
}

Enterprise::Traffic Enterprise::idle(Duration duration) {
  counts_.clear();
  totals_ = {};
  world_.run_for(duration);
  Count most;
  for (const auto& [name, count] : counts_)
    most = {std::max(most.leases, count.leases), std::max(most.gossip_bytes, count.gossip_bytes)};
  const auto rate = [&](auto count) { return static_cast<double>(count) / seconds_of(duration); };
  return {rate(counts_[names_.front()].leases),
          rate(most.leases),
          rate(totals_.leases),
          rate(totals_.gossip),
          rate(totals_.gossip_bytes),
          rate(most.gossip_bytes),
          rate(totals_.others)};
}

Enterprise::Written Enterprise::write(bool held_by_all) {
  if (ranges_used_ + 1 == kRanges) throw std::runtime_error("the volume has no fresh range left");
  const Extent range{++ranges_used_ * chain::RangeFilter::kRegionBytes, kRangeBytes};
  if (held_by_all) on_each(names_, [=](chain::Volume& volume) { return reads_as(volume, range, 0); });
  invalidations_ = 0;
  const chain::Name writer = names_[random_.between(regions_ + 1, names_.size() - 1)];
  const Duration latency =
      on_each({writer}, [=](chain::Volume& volume) { return writes_as(volume, range, 1); });
  const Written written{latency, invalidations_};
  if (held_by_all) on_each(names_, [=](chain::Volume& volume) { return reads_as(volume, range, 1); });
  return written;
}

Duration Enterprise::lose_a_region() {
  const chain::Name& lost = names_[1];
  const chain::Topology& topology = world_.setup().options.topology;
  std::vector<chain::Name> orphans = topology.neighbours(lost);
  std::erase_if(orphans, [&](const chain::Name& name) { return topology.neighbours(name).size() != 2; });
  if (orphans.empty()) throw std::runtime_error("no branch of the region has another way");
  world_.crash(lost, true);
  return on_each(orphans, [](chain::Volume& volume) { return writes_as(volume, {0, kRangeBytes}, 1); });
}

Duration Enterprise::on_each(const std::vector<chain::Name>& nodes,
                             const std::function<Task<bool>(chain::Volume&)>& action) {
  const auto attendance = std::make_shared<Attendance>();
  const Time start = world_.now();
  for (const chain::Name& node : nodes)
    world_.on(node,
              [&](World::Run& run) { run.clients.spawn(add_to(attendance, world_, action(*run.volume))); });
  while (attendance->ended < nodes.size() && world_.now() < start + 1min) world_.run_for(1ms);
  if (attendance->succeeded < nodes.size())
    throw std::runtime_error(
        fmt::format("only {} of {} nodes did as they were asked", attendance->succeeded, nodes.size()));
  return attendance->last - start;
}

}  // namespace splaygate::test
