#pragma once

#include <memory>
#include <optional>

#include "blockcache/journal/journal.h"
#include "blockcache/tier/tier.h"
#include "gateway/config/settings.h"
#include "gateway/daemon/platform.h"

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
  const tier::Tier* tier() const { return tier_ ? &*tier_ : nullptr; }
  // Empty if the tier works, or none is configured.
  std::string tier_problem() const { return tier_ ? tier_->problem().value_or("") : tier_problem_; }

  // Null if none is configured.
  journal::Journal* journal() { return journal_ ? &*journal_ : nullptr; }
  const journal::Journal* journal() const { return journal_ ? &*journal_ : nullptr; }

 private:
  Task<std::optional<Failure>> void_change_logs();
  Task<std::optional<Failure>> open_tier();
  Task<std::optional<Failure>> open_journal();
  Task<> watch_media();
  void rescue_journal() const;
  std::vector<tier::Tier::VolumeSpec> tier_volumes() const;

  Platform& platform_;
  Log& log_;
  const config::Settings& settings_;
  std::unique_ptr<StateFile> tier_state_;
  std::unique_ptr<StateFile> journal_state_;
  std::unique_ptr<LocalDevice> tier_medium_;
  std::unique_ptr<LocalDevice> journal_medium_;
  std::optional<tier::Tier> tier_;
  std::optional<journal::Journal> journal_;
  std::string tier_problem_;
  bool closing_ = false;
  Signal closed_;
  Gate watching_;
  Gate releasing_;
};

}  // namespace splaygate
