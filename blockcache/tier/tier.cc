#include "blockcache/tier/tier.h"

#include "base/text.h"
#include "blockcache/tier/restore.h"

namespace splaygate::tier {

Tier::Tier(Scheduler& scheduler, Log& log, LocalDevice& medium, StateFile& generation, uint64_t seed)
    : log_(log),
      location_(medium.location()),
      store_(scheduler, medium, generation, seed, [this] { on_failure(); }) {}

Task<std::optional<Failure>> Tier::open(std::vector<VolumeSpec> volumes, Start start) {
  volumes_ = std::move(volumes);
  if (store_.layout.segments == 0) {
    store_.drive.fail(fmt::format("it is smaller than {}", format_size(kMinTierBytes)));
  } else if (volumes_.size() > store_.layout.records) {
    store_.drive.fail(fmt::format("it has room for only {} volumes", store_.layout.records));
  }

  const Label label = co_await read_label(store_.drive, store_.layout);
  if (label.refusal) {
    co_return Failure{fmt::format(
        "{} {}, so it is left as it is. Choose another place for the disk tier or, if its contents can go, "
        "delete the file or zero the device",
        location_, *label.refusal)};
  }
  bool restoring = false;
  if (store_.drive.ok()) restoring = co_await claim_medium(label, start);
  const uint64_t generation = store_.generation.value().value_or(0);

  std::vector<DiskCacheRecord> found;
  if (restoring) {
    // A killed process leaves writes that can be read, and that a power cut could still undo.
    co_await store_.drive.sync();
    found = co_await store_.directory.load(generation);
  }
  make_disk_caches(found);
  if (restoring) co_await restore_blocks(store_, static_cast<uint32_t>(disk_caches_.size()), generation);
  if (store_.drive.ok()) co_await store_.directory.start(generation);
  store_.writer.start(generation);
  store_.compactor.start();

  co_await store_.generation.settled();
  if (restoring && store_.drive.ok())
    log_.info("disk tier {}: restored {}", location_, format_size(usage().held_bytes));
  co_return std::nullopt;
}

// Yields whether what the medium holds still counts.
Task<bool> Tier::claim_medium(const Label& label, Start start) {
  const char* reason = nullptr;
  if (label.blank) {
    reason = "it is new";
  } else if (!label.header || label.header->version == 0) {
    reason = "its header is damaged";
  } else if (label.header->medium_bytes != store_.layout.bytes) {
    reason = "its size has changed";
  } else if (!store_.generation.value()) {
    reason = "the record of its generation is missing or damaged";
  } else if (start == Start::kEmpty || label.header->generation != store_.generation.value()) {
    reason = "volumes may have been written without it";
  } else if (label.header->revision < store_.generation.revision()) {
    reason = "it is an older copy";
  }

  if (reason != nullptr) {
    const bool renewed = co_await store_.generation.renew(store_.draw_nonce());
    if (!renewed) {
      store_.drive.fail(fmt::format("{} cannot be saved", store_.generation.location()));
      co_return false;
    }
    log_.info("disk tier {}: starts empty, as {}", location_, reason);
  }
  co_await store_.reviser.start(label.header ? label.header->revision : 0);
  co_return reason == nullptr;
}

DiskCacheRecord Tier::fresh_record(const VolumeSpec& volume) {
  DiskCacheRecord fresh;
  fresh.name_hash = hash_text(volume.name);
  fresh.tag = store_.draw_nonce();
  fresh.guarded = volume.guarded;
  return fresh;
}

VolumeDiskCache* Tier::find_or_add(const std::string& name, bool guarded) {
  if (number_of(name) < volumes_.size()) return &disk_cache(name);
  if (!store_.drive.ok()) return nullptr;
  if (!vacant_.empty()) {
    const uint32_t number = vacant_.back();
    vacant_.pop_back();
    volumes_[number] = {name, guarded};
    renew_disk_cache(number);
    return disk_caches_[number].get();
  }
  if (disk_caches_.size() >= store_.layout.records) return nullptr;
  store_.index.add_disk_cache();
  return &add_disk_cache(fresh_record(volumes_.emplace_back(VolumeSpec{name, guarded})));
}

VolumeDiskCache& Tier::add_disk_cache(const DiskCacheRecord& record) {
  const auto number = static_cast<uint32_t>(disk_caches_.size());
  store_.directory.add(record);
  return *disk_caches_.emplace_back(std::make_unique<VolumeDiskCache>(store_, number));
}

// Intents that are durable show that the record with them is.
Task<> Tier::remove(std::string name) {
  const uint32_t number = number_of(name);
  if (number == volumes_.size()) co_return;
  volumes_[number] = {};
  disk_caches_[number]->unpin();
  disk_caches_[number]->drop(kWholeVolume);
  co_await disk_caches_[number]->close();
  renew_disk_cache(number);
  co_await disk_caches_[number]->intents().secure(kWholeVolume);
  vacant_.push_back(number);
}

void Tier::renew_disk_cache(uint32_t number) {
  store_.directory.edit(number) = fresh_record(volumes_[number]);
  store_.directory.forget_durable_intents(number);
  disk_caches_[number] = std::make_unique<VolumeDiskCache>(store_, number);
}

void Tier::make_disk_caches(const std::vector<DiskCacheRecord>& found) {
  store_.index.make_disk_caches(volumes_.size());
  for (const VolumeSpec& volume : volumes_) {
    const uint64_t name_hash = hash_text(volume.name);
    const auto kept = std::find_if(found.begin(), found.end(), [&](const DiskCacheRecord& record) {
      return record.name_hash == name_hash && record.guarded == volume.guarded &&
             (record.guarded || record.validity);
    });
    add_disk_cache(kept != found.end() ? *kept : fresh_record(volume));
  }
}

// The number of volumes, if none has the name.
uint32_t Tier::number_of(std::string_view name) const {
  return static_cast<uint32_t>(std::ranges::find(volumes_, name, &VolumeSpec::name) - volumes_.begin());
}

VolumeDiskCache& Tier::disk_cache(std::string_view name) {
  const uint32_t number = number_of(name);
  SG_CHECK(number < disk_caches_.size());
  return *disk_caches_[number];
}

Task<> Tier::close() {
  co_await store_.evictor.close();
  co_await store_.compactor.close();
  for (const std::unique_ptr<VolumeDiskCache>& disk_cache : disk_caches_) co_await disk_cache->close();
  co_await store_.writer.close();
  co_await store_.directory.close();
  co_await store_.reviser.close();
  co_await store_.generation.settled();
}

Task<bool> Tier::disown() {
  is_disowned_ = true;
  store_.drive.fail("a reload has turned it off");
  store_.generation.raise();
  co_await store_.generation.settled();
  co_return store_.generation.raised() && store_.generation.idle();
}

Task<> Tier::retire() {
  co_await close();
  store_.index.release_slots();
}

Tier::Usage Tier::usage() const {
  Usage usage{.capacity_bytes = store_.layout.segments * kSegmentBytes,
              .damaged_blocks = store_.reader.damaged_blocks()};
  for (const std::unique_ptr<VolumeDiskCache>& disk_cache : disk_caches_)
    usage.held_bytes += disk_cache->counts().held_bytes - disk_cache->counts().hole_bytes;
  usage.pinned_bytes = store_.index.pinned_bytes();
  return usage;
}

void Tier::on_failure() {
  if (!is_disowned_)
    log_.warning(
        "disk tier {}: {}. Only memory caches from now on; put that right and reload to use the tier again",
        location_, *problem());
  for (const std::unique_ptr<VolumeDiskCache>& disk_cache : disk_caches_) disk_cache->drop(kWholeVolume);
  store_.writer.abort();
  store_.directory.written().notify();
  store_.generation.raise();
}

}  // namespace splaygate::tier
