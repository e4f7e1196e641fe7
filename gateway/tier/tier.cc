#include "gateway/tier/tier.h"

#include "base/text.h"
#include "gateway/tier/restore.h"

namespace splaygate::tier {

Tier::Tier(Scheduler& scheduler, Log& log, Medium& medium, Document& generation, uint64_t seed)
    : log_(log),
      location_(medium.location()),
      store_(scheduler, medium, generation, seed, [this] { on_failure(); }) {}

Task<std::optional<Failure>> Tier::open(std::vector<Volume> volumes) {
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
  if (store_.drive.ok()) restoring = co_await claim_medium(label);
  const uint64_t generation = store_.generation.value().value_or(0);

  std::vector<ShelfRecord> found;
  if (restoring) {
    // A killed process leaves writes that can be read, and that a power cut could still undo.
    co_await store_.drive.sync();
    found = co_await store_.directory.load(generation);
  }
  make_shelves(found);
  if (restoring) co_await restore_blocks(store_, static_cast<uint32_t>(shelves_.size()), generation);
  if (store_.drive.ok()) co_await store_.directory.start(generation);
  store_.writer.start(generation);

  co_await store_.generation.settled();
  if (restoring && store_.drive.ok())
    log_.info("disk tier {}: restored {}", location_, format_size(usage().held_bytes));
  co_return std::nullopt;
}

// Yields whether what the medium holds still counts.
Task<bool> Tier::claim_medium(const Label& label) {
  const char* reason = nullptr;
  if (label.blank) {
    reason = "it is new";
  } else if (!label.header || label.header->version != kFormatVersion) {
    reason = "its header is damaged";
  } else if (label.header->medium_bytes != store_.layout.bytes) {
    reason = "its size has changed";
  } else if (!store_.generation.value()) {
    reason = "the record of its generation is missing or damaged";
  } else if (label.header->generation != store_.generation.value()) {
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

ShelfRecord Tier::fresh_record(const Volume& volume) {
  ShelfRecord fresh;
  fresh.name_hash = hash_text(volume.name);
  fresh.tag = store_.draw_nonce();
  fresh.guarded = volume.guarded;
  return fresh;
}

VolumeShelf* Tier::find_or_add(const std::string& name, bool guarded) {
  if (std::any_of(volumes_.begin(), volumes_.end(),
                  [&](const Volume& volume) { return volume.name == name; }))
    return &shelf(name);
  if (!store_.drive.ok()) return nullptr;
  if (!vacant_.empty()) {
    const uint32_t number = vacant_.back();
    vacant_.pop_back();
    volumes_[number] = {name, guarded};
    renew_shelf(number);
    return shelves_[number].get();
  }
  if (shelves_.size() >= store_.layout.records) return nullptr;
  const auto number = static_cast<uint32_t>(shelves_.size());
  const ShelfRecord record = fresh_record(volumes_.emplace_back(Volume{name, guarded}));
  store_.directory.assign({record});
  store_.index.add_shelf();
  store_.index.reset(number, record.tag, record.span);
  return shelves_.emplace_back(std::make_unique<VolumeShelf>(store_, number)).get();
}

// Intents that are durable show that the record with them is.
Task<> Tier::remove(std::string name) {
  const auto found =
      std::find_if(volumes_.begin(), volumes_.end(), [&](const Volume& v) { return v.name == name; });
  if (found == volumes_.end()) co_return;
  const auto number = static_cast<uint32_t>(found - volumes_.begin());
  *found = {};
  shelves_[number]->drop(kWholeVolume);
  co_await shelves_[number]->close();
  renew_shelf(number);
  co_await shelves_[number]->intents().secure(kWholeVolume);
  vacant_.push_back(number);
}

void Tier::renew_shelf(uint32_t number) {
  const ShelfRecord record = fresh_record(volumes_[number]);
  store_.directory.edit(number) = record;
  store_.directory.forget_durable_intents(number);
  store_.index.reset(number, record.tag, record.span);
  shelves_[number] = std::make_unique<VolumeShelf>(store_, number);
}

void Tier::make_shelves(const std::vector<ShelfRecord>& found) {
  std::vector<ShelfRecord> records;
  for (const Volume& volume : volumes_) {
    const uint64_t name_hash = hash_text(volume.name);
    const auto kept = std::find_if(found.begin(), found.end(), [&](const ShelfRecord& record) {
      return record.name_hash == name_hash && record.guarded == volume.guarded &&
             (record.guarded || record.mark);
    });
    records.push_back(kept != found.end() ? *kept : fresh_record(volume));
  }
  store_.directory.assign(records);
  store_.index.make_shelves(records.size());
  for (uint32_t number = 0; number < records.size(); ++number) {
    store_.index.reset(number, records[number].tag, records[number].span);
    shelves_.push_back(std::make_unique<VolumeShelf>(store_, number));
  }
}

VolumeShelf& Tier::shelf(std::string_view name) {
  size_t number = 0;
  while (number < shelves_.size() && volumes_[number].name != name) ++number;
  SG_CHECK(number < shelves_.size());
  return *shelves_[number];
}

Task<> Tier::close() {
  co_await store_.evictor.close();
  for (const std::unique_ptr<VolumeShelf>& shelf : shelves_) co_await shelf->close();
  co_await store_.writer.close();
  co_await store_.directory.close();
  co_await store_.reviser.close();
  co_await store_.generation.settled();
}

Tier::Usage Tier::usage() const {
  Usage usage{.capacity_bytes = store_.layout.segments * kSegmentBytes,
              .damaged_blocks = store_.reader.damaged_blocks()};
  for (const std::unique_ptr<VolumeShelf>& shelf : shelves_) usage.held_bytes += shelf->counts().held_bytes;
  return usage;
}

void Tier::on_failure() {
  log_.warning(
      "disk tier {}: {}. Only memory caches from now on; put that right and restart to use the tier again",
      location_, *problem());
  for (const std::unique_ptr<VolumeShelf>& shelf : shelves_) shelf->drop(kWholeVolume);
  store_.writer.abort();
  store_.directory.written().notify();
  store_.generation.raise();
}

}  // namespace splaygate::tier
