#include "gateway/daemon/reload/media_change.h"

#include <filesystem>

namespace splaygate::reload {
namespace {

constexpr Duration kVacatingTime = std::chrono::seconds(5);
constexpr Duration kVacatingPoll = std::chrono::milliseconds(5);

const char* key_for(MediumKind kind) { return kind == MediumKind::kTier ? "cache.disk" : "cache.journal"; }

}  // namespace

bool is_tied_to_journal(const VolumeSet& volumes, const std::optional<config::MediumSettings>& wanted) {
  return std::ranges::any_of(volumes.all(), [&](const VolumeStack& volume) {
    return volume.pair() != nullptr &&
           (volume.write_back()->is_standby() || (!wanted && volume.pair()->is_in_use()));
  });
}

Task<std::optional<Failure>> MediaChange::prepare(const config::Settings& next, const bool& giving_up) {
  std::optional<Failure> failure = co_await plan(MediumKind::kTier, next.disk, tier_);
  if (!failure) failure = co_await plan(MediumKind::kJournal, next.journal, journal_);
  if (failure || !journal_ || storage_.journal() == nullptr) co_return failure;
  if (journal_->is_repair &&
      (!storage_.journal()->dirty_volumes().empty() || is_tied_to_journal(volumes_, next.journal))) {
    journal_.reset();
    co_return std::nullopt;
  }
  failure = co_await vacate_journal(giving_up);
  if (!failure || !journal_->is_repair) co_return failure;
  cancel();
  co_return std::nullopt;
}

Task<std::optional<Failure>> MediaChange::plan(MediumKind kind,
                                               const std::optional<config::MediumSettings>& wanted,
                                               std::optional<Move>& move) {
  const std::optional<config::MediumSettings>& present = storage_.place_of(kind);
  if (wanted == present && !storage_.is_ailing(kind)) co_return std::nullopt;
  move = Move{.place = wanted, .is_repair = wanted == present};
  std::error_code missing;
  if (!wanted || (present && (present->path == wanted->path ||
                              std::filesystem::equivalent(present->path, wanted->path, missing))))
    co_return std::nullopt;
  move->medium = co_await storage_.open_another(kind, *wanted);
  if (move->medium->device) co_return std::nullopt;
  co_return Failure{fmt::format("{}: cannot use {}: {}", key_for(kind), wanted->path, move->medium->problem)};
}

// Volumes write through from here on, so the journal stays empty under load.
Task<std::optional<Failure>> MediaChange::vacate_journal(const bool& giving_up) {
  journal::Journal& journal = *storage_.journal();
  const std::optional<Failure> failure = co_await volumes_.drain_all(giving_up);
  if (failure) co_return failure;
  journal.set_suspended(true);
  Scheduler& scheduler = volumes_.context().platform.scheduler();
  for (const Time until = scheduler.now() + kVacatingTime; !journal.is_vacant() && scheduler.now() < until;)
    co_await scheduler.sleep(kVacatingPoll);
  if (journal.is_vacant()) co_return std::nullopt;
  co_return Failure{
      joined_problems("cache.journal cannot be changed while it may hold dirty data", journal.problem())};
}

void MediaChange::cancel() {
  if (!std::exchange(journal_, std::nullopt) || storage_.journal() == nullptr) return;
  storage_.journal()->set_suspended(false);
  for (VolumeStack& volume : volumes_.all()) volume.follow_settings();
}

Task<> MediaChange::commit(std::vector<std::string>& applied, std::vector<std::string>& warnings) {
  for (const MediumKind kind : {MediumKind::kJournal, MediumKind::kTier}) {
    if (!(kind == MediumKind::kTier ? tier_ : journal_)) continue;
    Task<std::string> moving = kind == MediumKind::kTier ? move_tier() : move_journal();
    const std::string problem = co_await moving;
    const std::optional<config::MediumSettings>& place = storage_.place_of(kind);
    if (!problem.empty()) {
      warnings.push_back(fmt::format("{}: {}", key_for(kind), problem));
    } else if (place) {
      applied.push_back(fmt::format("{} is now {}, and starts empty", key_for(kind), place->path));
    } else {
      applied.push_back(fmt::format("removed {}", key_for(kind)));
    }
  }
}

Task<std::string> MediaChange::move_journal() {
  if (storage_.journal() != nullptr) {
    const bool is_free = co_await storage_.give_up_journal();
    if (!is_free) {
      storage_.journal()->set_suspended(false);
      co_return "the old one does not answer, so it stays; reload again, or restart";
    }
  }
  co_await storage_.take_journal(journal_->place, std::move(journal_->medium));
  Gate following(volumes_.context().platform.scheduler());
  for (VolumeStack& volume : volumes_.all()) following.spawn(volume.follow_journal());
  co_await following.drained();
  co_return storage_.journal() != nullptr ? storage_.journal()->problem() : "";
}

Task<std::string> MediaChange::move_tier() {
  const std::optional<Failure> failure = co_await storage_.give_up_tier();
  if (failure) co_return failure->reason + ", so the tier is off; check state_dir, and reload again";
  std::vector<tier::Tier::VolumeSpec> listed;
  for (const VolumeStack& volume : volumes_.all())
    listed.push_back({volume.settings().name, volume.guards_its_tier()});
  co_await storage_.take_tier(tier_->place, std::move(tier_->medium), std::move(listed));
  if (const chain::Node* node = volumes_.context().node) {
    for (const auto& [name, volume] : node->volumes().all()) {
      tier::VolumeDiskCache* disk_cache =
          volume->is_guarded() ? nullptr : storage_.disk_cache_for(name, false);
      if (disk_cache != nullptr) volume->use_disk_cache(*disk_cache);
    }
  }
  Gate following(volumes_.context().platform.scheduler());
  for (VolumeStack& volume : volumes_.all()) following.spawn(volume.follow_tier());
  co_await following.drained();
  co_return storage_.tier_problem();
}

}  // namespace splaygate::reload
