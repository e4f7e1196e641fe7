#include "gateway/daemon/volume_set.h"

#include "base/text.h"

namespace splaygate {
namespace {

constexpr Duration kDrainTime = std::chrono::seconds(20);
constexpr Duration kPinCheckTime = std::chrono::seconds(5);
constexpr Duration kFlushPoll = std::chrono::milliseconds(10);
constexpr Duration kDrainStep = std::chrono::milliseconds(100);

}  // namespace

VolumeSet::VolumeSet(const VolumeContext& context)
    : context_(context), scheduler_(context.platform.scheduler()) {
  context_.find_volume = [this](const std::string& name) { return find(name); };
  const config::Settings& settings = context.settings;
  for (const config::VolumeSettings& volume : settings.volumes) {
    VolumeFiles files =
        VolumeFiles::open(context.platform, context.log, settings, volume, is_home_of(volume, context.node));
    if (const std::optional<Failure> refusal =
            check_reservations(settings, volume, context.node, *files.reservations))
      throw std::runtime_error(refusal->reason);
    volumes_.emplace_back(context_, volume, std::move(files));
  }
}

VolumeStack* VolumeSet::find(const std::string& name) {
  for (VolumeStack& volume : volumes_) {
    if (volume.settings().name == name) return &volume;
  }
  return nullptr;
}

Task<> VolumeSet::start() {
  Gate starting(scheduler_);
  for (VolumeStack& volume : volumes_)
    starting.spawn(volume.start(context_.settings.exports(volume.settings().name)));
  co_await starting.drained();
}

Task<> VolumeSet::stop_journaling() {
  Gate draining(scheduler_);
  for (VolumeStack& volume : volumes_) draining.spawn(stop_journaling(volume));
  co_await draining.drained();
}

Task<> VolumeSet::stop() {
  Gate stopping(scheduler_);
  for (VolumeStack& volume : volumes_) stopping.spawn(stop(volume));
  co_await stopping.drained();
}

Task<> VolumeSet::stop_journaling(VolumeStack& volume) {
  const bool durable = co_await volume.stop_journaling();
  if (!durable) {
    stopped_cleanly_ = false;
    context_.log.error("volume {}: its journal cannot vouch for every acknowledged write: {}",
                       volume.settings().name, volume.problem());
  }
  const uint64_t dirty = volume.dirt().dirty_bytes;
  if (dirty > 0)
    context_.log.warning(
        "volume {}: {} stay in the journal until the next start; do not use the origin directly",
        volume.settings().name, format_size(dirty));
}

Task<> VolumeSet::stop(VolumeStack& volume) {
  const bool durable = co_await volume.stop();
  if (durable) co_return;
  stopped_cleanly_ = false;
  context_.log.error(
      "volume {}: the last flush failed, so writes that no initiator had flushed may be lost; check the file "
      "system",
      volume.settings().name);
}

Task<std::optional<Failure>> VolumeSet::check_pins(const config::Settings& next) {
  const auto is_pinned_next = [&](const VolumeStack& volume) {
    const config::VolumeSettings* settings = next.find_volume(volume.settings().name);
    return settings != nullptr && settings->pinned && next.exports(settings->name);
  };
  // Room that the same reload frees is not counted yet.
  if (std::ranges::any_of(volumes_, [&](const VolumeStack& volume) {
        return volume.cached().is_pinned() && !is_pinned_next(volume);
      }))
    co_return std::nullopt;
  const Time deadline = scheduler_.now() + kPinCheckTime;
  uint64_t promised = 0;
  for (VolumeStack& volume : volumes_) {
    if (volume.settings().pinned || !is_pinned_next(volume)) continue;
    const std::optional<uint64_t> bytes = co_await volume.pinner().measure(deadline);
    if (const std::optional<Failure> failure = volume.pinner().check_room(bytes.value_or(0), promised))
      co_return Failure{
          fmt::format("volume {} cannot be pinned: {}", volume.settings().name, failure->reason)};
    promised += bytes.value_or(0);
  }
  co_return std::nullopt;
}

Task<std::optional<Failure>> VolumeSet::prepare_removal(const config::Settings& next, const bool& giving_up) {
  std::optional<Failure> failure;
  for (const VolumeStack& volume : volumes_) {
    if (next.find_volume(volume.settings().name) != nullptr || volume.pair() == nullptr ||
        !volume.pair()->has_ties())
      continue;
    co_return Failure{
        fmt::format("volume {0} cannot be removed while it is mirrored. First take 'mirror' out of its "
                    "owner's file, and reload that{1}",
                    volume.settings().name,
                    volume.pair()->has_useless_copy()
                        ? ". Then drop this node's outdated copy with 'splayctl volume discard-dirty' here"
                        : "")};
  }
  for (VolumeStack& volume : volumes_) {
    volume.leaving = next.find_volume(volume.settings().name) == nullptr;
    if (volume.leaving && volume.write_back() != nullptr) volume.write_back()->begin_disabling();
  }
  const Time deadline = scheduler_.now() + kDrainTime;
  for (VolumeStack& volume : volumes_) {
    const std::string refusal =
        fmt::format("volume {} cannot be removed, as its journal is not drained", volume.settings().name);
    if (volume.leaving && !failure) failure = co_await drain(volume, refusal, deadline, giving_up);
    if (volume.leaving && !failure) failure = co_await await_flush(volume, deadline, giving_up);
  }
  co_return failure;
}

Task<std::optional<Failure>> VolumeSet::drain_all(const bool& giving_up) {
  for (VolumeStack& volume : volumes_) {
    if (volume.write_back() != nullptr) volume.write_back()->begin_disabling();
  }
  const Time deadline = scheduler_.now() + kDrainTime;
  std::optional<Failure> failure;
  for (VolumeStack& volume : volumes_) {
    const std::string refusal =
        fmt::format("cache.journal cannot be changed, as volume {} is not drained", volume.settings().name);
    if (!failure) failure = co_await drain(volume, refusal, deadline, giving_up);
  }
  co_return failure;
}

void VolumeSet::cancel_removal() {
  for (VolumeStack& volume : volumes_) {
    if (std::exchange(volume.leaving, false)) volume.follow_settings();
  }
}

// Out of write-back its journal stays empty, however long initiators go on writing.
Task<std::optional<Failure>> VolumeSet::drain(VolumeStack& volume, std::string refusal, Time deadline,
                                              const bool& giving_up) {
  const std::string& name = volume.settings().name;
  journal::WriteBack* write_back = volume.write_back();
  while (write_back != nullptr && !write_back->passes_on()) {
    const Status status = co_await write_back->disable(scheduler_.now() + kDrainStep);
    if (giving_up) co_return Failure{"splaygate is stopping"};
    if (status == Status::kOk) break;
    const std::string problem = volume.problem();
    const uint64_t dirty = write_back->figures().dirty_bytes;
    if (status == Status::kUnreachable && (problem.empty() || dirty == 0) && scheduler_.now() < deadline)
      continue;
    co_return Failure{fmt::format(
        "{1}: {2}. Run 'splayctl volume mode {0} write-through' until that ends, and reload again", name,
        refusal,
        problem.empty() ? fmt::format("{} are left after {}", format_size(dirty), format_duration(kDrainTime))
                        : printable(problem))};
  }
  co_return std::nullopt;
}

// An origin that has fallen silent has no problem yet, so only a flush that ends shows that it can take the
// last.
Task<std::optional<Failure>> VolumeSet::await_flush(VolumeStack& volume, Time deadline,
                                                    const bool& giving_up) {
  const uint64_t flushes = volume.origin() != nullptr ? volume.origin()->flushes_done() : 0;
  while (origin::Origin* origin = volume.origin()) {
    if (!origin->keeps_unflushed_writes() || origin->flushes_done() != flushes) break;
    if (giving_up) co_return Failure{"splaygate is stopping"};
    const std::string problem = scheduler_.now() < deadline ? origin->problem() : "it does not answer";
    if (!problem.empty()) {
      co_return Failure{fmt::format(
          "volume {} cannot be removed, as it has writes that its origin has yet to flush: {}. Bring "
          "the origin back, or restart to give them up",
          volume.settings().name, printable(problem))};
    }
    origin->flush_soon();
    co_await scheduler_.sleep(kFlushPoll);
  }
  co_return std::nullopt;
}

std::list<VolumeStack> VolumeSet::detach_leaving() {
  std::list<VolumeStack> leaving;
  for (auto at = volumes_.begin(); at != volumes_.end();) {
    const auto volume = at++;
    if (volume->leaving) {
      leaving.splice(leaving.end(), volumes_, volume);
    } else {
      volume->follow_settings();
    }
  }
  return leaving;
}

Task<bool> VolumeSet::remove(std::list<VolumeStack> leaving, std::vector<std::string>& warnings) {
  bool all_durable = true;
  Gate removing(scheduler_);
  while (!leaving.empty()) {
    std::list<VolumeStack> one;
    one.splice(one.end(), leaving, leaving.begin());
    removing.spawn(remove_one(std::move(one), warnings, all_durable));
  }
  co_await removing.drained();
  co_return all_durable;
}

Task<> VolumeSet::remove_one(std::list<VolumeStack> one, std::vector<std::string>& warnings,
                             bool& all_durable) {
  const std::string name = one.front().settings().name;
  const blockcache::VolumeId id = one.front().cache_volume();
  const chain::Volume* chained = one.front().origin() != nullptr ? one.front().chained() : nullptr;
  if (chained != nullptr && !chained->roles().owner.empty() &&
      chained->roles().owner != context_.settings.node) {
    warnings.push_back(
        fmt::format("volume {}: its owner {} may have dirty data; do not use the origin until that node has "
                    "removed it too",
                    name, chained->roles().owner));
  }
  const bool durable = co_await one.front().retire();
  if (!durable) {
    all_durable = false;
    warnings.push_back(
        fmt::format("volume {}: its last flush failed, so writes that no initiator had flushed may be lost; "
                    "check its file system",
                    name));
  }
  one.clear();
  VolumeStack::release(context_, name, id);
  co_await context_.storage.disk_caches_released();
}

Task<> VolumeSet::add(const config::Settings& next, Added& added, std::vector<std::string>& warnings) {
  Gate starting(scheduler_);
  for (auto& entry : added) {
    const std::string& name = entry.first;
    if (chain::Node* node = context_.node) co_await node->volumes().make_way_for(name, entry.second.is_home);
    const config::VolumeSettings& settings = context_.settings.volumes.emplace_back(*next.find_volume(name));
    VolumeStack& volume = volumes_.emplace_back(context_, settings, std::move(entry.second));
    cache_ids_used_ = std::max(cache_ids_used_, static_cast<size_t>(volume.cache_volume()));
    if (volume.chained() != nullptr && volume.chained()->roles().home != settings.home) {
      warnings.push_back(
          fmt::format("volume {}: the chain remembers node {} as the home of this name, whatever the file "
                      "says; give another disk another name",
                      name, volume.chained()->roles().home));
    }
    starting.spawn(volume.start(next.exports(name)));
  }
  co_await starting.drained();
}

}  // namespace splaygate
