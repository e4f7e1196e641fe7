#pragma once

#include <memory>
#include <optional>

#include "blockcache/journal/journal.h"
#include "blockcache/tier/tier.h"
#include "gateway/daemon/media.h"

namespace splaygate {

// Why the settings would leave dirty data in the journal with nothing to destage it, if they would. It
// blocks.
std::optional<std::string> stranded_by(const config::Settings& settings);

// A node's disk tier and journal. A medium that is missing or fails is a warning; one that is somebody else's
// stops the start. Volumes are made after open(), and have stopped before close().
class LocalStorage : Immovable {
 public:
  LocalStorage(Platform& platform, Log& log, const config::Settings& settings);

  // Yields why splaygate must not start, if there is a reason. close() follows in either case.
  Task<std::optional<Failure>> open();

  // Moves the cache's blocks to the tier, for the next start.
  Task<> save(blockcache::Cache& cache);

  // False if a medium still hangs. Then this object must not be destroyed.
  Task<bool> close();

  // Null without a tier. With `guarded`, the caller puts a WriteIntentStage on it.
  tier::VolumeDiskCache* disk_cache_for(const std::string& volume, bool guarded);
  std::unique_ptr<StateFile> change_log_file(const std::string& volume);
  // For a disk cache that nothing uses any more.
  void release_disk_cache(const std::string& volume);
  // Ends once no restart can bring back what the released disk caches held.
  Task<> disk_caches_released() { return releasing_.drained(); }
  const tier::Tier* tier() const { return tier_place_ ? tier_.get() : nullptr; }
  // Empty if the tier works, or none is configured.
  std::string tier_problem() const {
    return tier() != nullptr ? tier_->problem().value_or("") : tier_medium_.problem;
  }
  // Null if none is configured.
  journal::Journal* journal() { return journal_place_ ? &*journal_ : nullptr; }
  const journal::Journal* journal() const { return journal_place_ ? &*journal_ : nullptr; }

  // The rest is for a reload.
  const std::optional<config::MediumSettings>& place_of(MediumKind kind) const {
    return kind == MediumKind::kTier ? tier_place_ : journal_place_;
  }
  bool is_encrypted(MediumKind kind) const {
    return (kind == MediumKind::kTier ? tier_medium_ : journal_medium_).is_encrypted;
  }
  // Whether the journal is in plain text although there is a key.
  bool awaits_encryption() const;
  // Whether opening the same place again could mend it.
  bool is_ailing(MediumKind kind) const;
  Task<Medium> open_another(MediumKind kind, config::MediumSettings place);
  // Turns the tier off. Yields why that cannot be recorded, and then no other may follow.
  Task<std::optional<Failure>> give_up_tier();
  // After that. It starts empty, and disk_cache_for() yields its disk caches from the moment that this ends.
  // `medium` is what open_another() has yielded for the place, if it was asked.
  Task<> take_tier(std::optional<config::MediumSettings> place, std::optional<Medium> medium,
                   std::vector<tier::Tier::VolumeSpec> volumes);
  // For a journal that is suspended and vacant. False if its medium does not answer.
  Task<bool> give_up_journal();
  // After that, or if there was none.
  Task<> take_journal(std::optional<config::MediumSettings> place, std::optional<Medium> medium);

 private:
  Task<std::optional<Failure>> void_change_logs();
  Task<std::optional<Failure>> open_tier();
  Task<std::optional<Failure>> open_journal();
  Task<> watch_media();
  journal::Journal::Options journal_options();
  void rescue_journal() const;
  std::vector<tier::Tier::VolumeSpec> tier_volumes() const;

  Platform& platform_;
  Log& log_;
  const config::Settings settings_;  // as at the start
  std::unique_ptr<StateFile> tier_state_;
  std::unique_ptr<StateFile> journal_state_;
  std::optional<config::MediumSettings> tier_place_;
  std::optional<config::MediumSettings> journal_place_;
  Medium tier_medium_;
  Medium journal_medium_;
  // Work that began on a former tier may go on calling it, so what is left of that stays. So does its medium
  // if it hangs.
  std::vector<std::pair<std::shared_ptr<LocalDevice>, std::unique_ptr<tier::Tier>>> former_tiers_;
  std::unique_ptr<tier::Tier> tier_;
  std::optional<journal::Journal> journal_;  // it stays once there has been one
  bool is_tier_displaced_ = false;
  bool closing_ = false;
  Signal closed_;
  Gate watching_;
  Gate releasing_;
};

}  // namespace splaygate
