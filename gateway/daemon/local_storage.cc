#include "gateway/daemon/local_storage.h"

#include <filesystem>

#include "gateway/peer/node_state_file.h"

namespace splaygate {
namespace {

constexpr Duration kJournalCloseTime = std::chrono::seconds(15);
constexpr Duration kIdlePoll = std::chrono::milliseconds(1);
constexpr Duration kMediaLookInterval = std::chrono::seconds(2);
constexpr std::string_view kChangeLogPrefix = "changes-";
constexpr uint64_t kSaveStepBytes = 256 * kKiB;

std::string state_path(const config::Settings& settings, std::string_view kind) {
  return fmt::format("{}/{}-{}.state", settings.state_dir, kind, settings.node);
}

// Another gateway's, or this one's under an earlier name. The nodes of one chain may share a folder.
std::vector<std::string> state_of_other_names(const config::Settings& settings, std::string_view kind) {
  std::vector<std::string> paths;
  std::error_code unreadable;
  for (const auto& entry : std::filesystem::directory_iterator(settings.state_dir, unreadable)) {
    const std::string stem = entry.path().stem();
    if (entry.path().extension() != ".state" || !stem.starts_with(fmt::format("{}-", kind))) continue;
    const std::string node = stem.substr(kind.size() + 1);
    if (node != settings.node && !(settings.chain && settings.chain->addresses.contains(node)))
      paths.push_back(entry.path());
  }
  return paths;
}

// Empty if this node would destage the volume.
std::string_view obstacle_to(const std::string& name, const config::Settings& settings) {
  const config::VolumeSettings* volume = settings.find_volume(name);
  // Flags name one volume, and say nothing about a file's.
  if (volume == nullptr) return settings.from_flags ? "" : "it is not among the volumes";
  if (!settings.journal) return "there is no cache.journal";
  return settings.chain && !volume->may_own(settings.node)
             ? "it is in a chain now without this node as its 'owner' or 'mirror'"
             : "";
}

std::optional<std::string> stranded_among(const std::vector<std::string>& dirty,
                                          const config::Settings& settings) {
  for (const std::string& name : dirty) {
    const std::string_view obstacle = obstacle_to(name, settings);
    if (obstacle.empty()) continue;
    return fmt::format(
        "volume {0} may have dirty data in the journal, but {1}. Put the file back as it was, run 'splayctl "
        "volume mode {0} write-through' or, if the journal is lost, 'splayctl volume salvage {0} --discard', "
        "and then change it",
        name, obstacle);
  }
  return std::nullopt;
}

Result<std::vector<std::string>> claimed_in(const std::string& path) {
  try {
    return journal::claimed_volumes(io::ReadOnlyStateFile(path));
  } catch (const std::runtime_error& error) {
    return Failure{error.what()};
  }
}

// Volumes are about to be written without the tier that `state` belongs to.
Task<std::optional<Failure>> disown_tier(StateFile& state) {
  const bool raised = co_await tier::raise_generation(state);
  if (raised) co_return std::nullopt;
  co_return Failure{
      fmt::format("cannot note in {} that the disk tier is away; delete that file", state.location())};
}

}  // namespace

std::optional<std::string> stranded_by(const config::Settings& settings) {
  for (const std::string& path : state_of_other_names(settings, "journal")) {
    const Result<std::vector<std::string>> claimed = claimed_in(path);
    if (!claimed) return claimed.reason();
    for (const std::string& name : *claimed) {
      if (settings.find_volume(name) == nullptr) continue;
      return fmt::format(
          "volume {} may have dirty data under another name of this node, says {}. Set 'node' to the name in "
          "that, which may have been the host's. If it is another gateway's, give each a state_dir of its "
          "own",
          name, path);
    }
  }
  const Result<std::vector<std::string>> claimed = claimed_in(state_path(settings, "journal"));
  if (!claimed) return claimed.reason();
  return stranded_among(*claimed, settings);
}

LocalStorage::LocalStorage(Platform& platform, Log& log, const config::Settings& settings)
    : platform_(platform),
      log_(log),
      settings_(settings),
      tier_state_(platform.state_file(state_path(settings, "disk-tier"))),
      journal_state_(platform.state_file(state_path(settings, "journal"))),
      tier_place_(settings.disk),
      journal_place_(settings.journal),
      closed_(platform.scheduler()),
      watching_(platform.scheduler()),
      releasing_(platform.scheduler()) {}

Task<std::optional<Failure>> LocalStorage::open() {
  std::optional<Failure> failure = co_await open_journal();
  if (!failure && !settings_.chain) failure = co_await void_change_logs();
  if (!failure) failure = co_await open_tier();
  if (!failure && (tier_medium_.device || journal_medium_.device)) watching_.spawn(watch_media());
  co_return failure;
}

// A tier that has lost its place is as right as ever, and goes on.
Task<> LocalStorage::watch_media() {
  while (!closing_) {
    if (const std::shared_ptr<LocalDevice> device = journal_medium_.device) {
      co_await device->locate();
      journal_->look_for_displacement();
    }
    if (const std::shared_ptr<LocalDevice> device = is_tier_displaced_ ? nullptr : tier_medium_.device) {
      co_await device->locate();
      is_tier_displaced_ = device == tier_medium_.device && !device->displacement().empty();
      if (is_tier_displaced_)
        log_.warning("disk tier {} {}; reload to have one there again", device->location(),
                     device->displacement());
    }
    if (!closing_) co_await closed_.wait_for(kMediaLookInterval);
  }
}

// The file that is open may have the only copy of acknowledged writes.
void LocalStorage::rescue_journal() const {
  if (!journal_medium_.device || journal_->dirty_volumes().empty()) return;
  const std::string path = journal_medium_.device->location();
  Result<std::string> copy = journal_medium_.device->rescue(path);
  if (!copy) {
    log_.error("the journal {} was deleted: {}", path, copy.reason());
    copy = journal_medium_.device->rescue(
        fmt::format("{}/journal-{}.rescued", settings_.state_dir, settings_.node));
  }
  if (!copy) {
    log_.error("the journal {} was deleted, and its dirty data is lost: {}", path, copy.reason());
  } else if (*copy == path) {
    log_.warning("the journal {} was deleted with dirty data in it, and has been written there again", path);
  } else if (!copy->empty()) {
    log_.error(
        "the journal {0} was taken away with dirty data in it, and is saved as {1}; rename that to {0}", path,
        *copy);
  }
}

Task<std::optional<Failure>> LocalStorage::open_journal() {
  if (const std::optional<std::string> stranded = stranded_by(settings_)) co_return Failure{*stranded};
  if (!settings_.journal) co_return std::nullopt;

  const std::string& path = settings_.journal->path;
  const MediumRequest request{MediumKind::kJournal, *settings_.journal, true};
  journal_medium_ = co_await open_medium(platform_, log_, settings_.encryption, request);
  if (journal_medium_.refused)
    co_return Failure{fmt::format("cannot use the journal {}: {}", path, journal_medium_.problem)};
  if (!journal_medium_.device) log_.error("cannot use the journal {}: {}", path, journal_medium_.problem);
  journal_.emplace(platform_.scheduler(), log_, journal_medium_.device.get(), *journal_state_,
                   journal_options());
  using enum journal::Opening::Outcome;
  const journal::Opening opening = co_await journal_->open();
  if (opening.outcome == kHoldsSomethingElse || opening.outcome == kLaterVersion ||
      opening.outcome == kNotOurs)
    co_return Failure{opening.message};
  const std::optional<std::string> stranded = stranded_among(journal_->dirty_volumes(), settings_);
  if (stranded) co_return Failure{*stranded};
  if (awaits_encryption() && opening.ok() && journal_->is_vacant()) {
    journal_->set_suspended(true);
    const bool is_free = co_await give_up_journal();
    if (is_free) co_await take_journal(settings_.journal, std::nullopt);
    journal_->set_suspended(false);
  }
  if (awaits_encryption())
    log_.warning("the journal {} has dirty data, so it is not encrypted yet; reload once it has drained",
                 path);
  co_return std::nullopt;
}

journal::Journal::Options LocalStorage::journal_options() {
  return {.nonce = platform_.random_number(),
          .lock = journal_medium_.is_locked ? journal_medium_.problem : ""};
}

bool LocalStorage::awaits_encryption() const {
  return journal_medium_.device && !journal_medium_.is_encrypted && !settings_.encryption.secrets.empty();
}

bool LocalStorage::is_ailing(MediumKind kind) const {
  if (!place_of(kind)) return false;
  if (kind == MediumKind::kTier) return !tier_problem().empty() || is_tier_displaced_;
  return !journal_->usable() || awaits_encryption();
}

Task<Medium> LocalStorage::open_another(MediumKind kind, config::MediumSettings place) {
  return open_medium(platform_, log_, settings_.encryption, {kind, std::move(place)});
}

Task<bool> LocalStorage::give_up_journal() {
  const bool has_left = co_await journal_->leave_medium(platform_.scheduler().now() + kJournalCloseTime);
  if (has_left) journal_medium_ = {};
  co_return has_left;
}

Task<> LocalStorage::take_journal(std::optional<config::MediumSettings> place, std::optional<Medium> medium) {
  if (!place) {
    journal_place_.reset();
    co_return;
  }
  if (!medium) medium = co_await open_another(MediumKind::kJournal, *place);
  if (!medium->device && !std::exchange(medium->is_locked, true))
    medium->problem = fmt::format("{} cannot be used: {}", place->path, medium->problem);
  if (!journal_)
    journal_.emplace(platform_.scheduler(), log_, nullptr, *journal_state_, journal::Journal::Options());
  journal_->set_suspended(true);
  journal_medium_ = std::move(*medium);
  const journal::Journal::Options options = journal_options();
  co_await journal_->move_to(journal_medium_.device.get(), options);
  journal_place_ = std::move(place);
  journal_->set_suspended(false);
  if (watching_.empty()) watching_.spawn(watch_media());
}

Task<std::optional<Failure>> LocalStorage::give_up_tier() {
  if (!tier_) co_return std::nullopt;
  const bool is_disowned = co_await tier_->disown();
  if (!is_disowned) co_return Failure{fmt::format("{} cannot be saved", tier_state_->location())};
  co_await releasing_.drained();
  tier::Tier& former =
      *former_tiers_.emplace_back(std::exchange(tier_medium_, {}).device, std::move(tier_)).second;
  is_tier_displaced_ = false;
  co_await former.retire();
  for (const Time until = platform_.scheduler().now() + tier::Drive::kReadPatience;
       !former.idle() && platform_.scheduler().now() < until;)
    co_await platform_.scheduler().sleep(kIdlePoll);
  if (former.idle()) former_tiers_.back().first.reset();
  co_return std::nullopt;
}

Task<> LocalStorage::take_tier(std::optional<config::MediumSettings> place, std::optional<Medium> medium,
                               std::vector<tier::Tier::VolumeSpec> volumes) {
  if (place && !medium) medium = co_await open_another(MediumKind::kTier, *place);
  std::unique_ptr<tier::Tier> tier;
  if (medium && medium->device) {
    tier = std::make_unique<tier::Tier>(platform_.scheduler(), log_, *medium->device, *tier_state_,
                                        platform_.random_number());
    const std::optional<Failure> refusal = co_await tier->open(std::move(volumes), tier::Tier::Start::kEmpty);
    if (refusal) {
      co_await tier->disown();
      co_await former_tiers_.emplace_back(nullptr, std::move(tier)).second->retire();
      medium = Medium{.problem = refusal->reason};
    }
  }
  tier_place_ = std::move(place);
  tier_medium_ = std::move(medium).value_or(Medium());
  tier_ = std::move(tier);
  if (watching_.empty()) watching_.spawn(watch_media());
}

std::unique_ptr<StateFile> LocalStorage::change_log_file(const std::string& volume) {
  return platform_.state_file(fmt::format("{}/{}{}.state", settings_.state_dir, kChangeLogPrefix, volume));
}

// Without a chain nothing logs the writes, so a later home must not vouch for what has not changed.
Task<std::optional<Failure>> LocalStorage::void_change_logs() {
  std::vector<std::string> paths;
  std::error_code unreadable;
  for (const auto& entry : std::filesystem::directory_iterator(settings_.state_dir, unreadable)) {
    if (entry.path().extension() == ".state" && entry.path().stem().string().starts_with(kChangeLogPrefix))
      paths.push_back(entry.path());
  }
  for (const std::string& path : paths) {
    const std::unique_ptr<StateFile> file = platform_.state_file(path);
    const bool is_erased = co_await file->erase();
    if (!is_erased)
      co_return Failure{fmt::format("{} is from a chain that this node has left; delete it", path)};
  }
  co_return std::nullopt;
}

Task<std::optional<Failure>> LocalStorage::open_tier() {
  for (const std::string& path : state_of_other_names(settings_, "disk-tier")) {
    const std::unique_ptr<StateFile> state = platform_.state_file(path);
    const std::optional<Failure> failure = co_await disown_tier(*state);
    if (failure) co_return failure;
  }
  if (settings_.disk) {
    const std::string& path = settings_.disk->path;
    const MediumRequest request{MediumKind::kTier, *settings_.disk, true};
    tier_medium_ = co_await open_medium(platform_, log_, settings_.encryption, request);
    if (tier_medium_.refused)
      co_return Failure{fmt::format("cannot use the disk tier {}: {}", path, tier_medium_.problem)};
    if (!tier_medium_.device)
      log_.warning("disk tier {}: {}. Only memory caches; put that right and {} to use the tier", path,
                   tier_medium_.problem, tier_medium_.is_locked ? "restart" : "reload");
  }
  if (tier_medium_.device) {
    tier_ = std::make_unique<tier::Tier>(platform_.scheduler(), log_, *tier_medium_.device, *tier_state_,
                                         platform_.random_number());
    const std::vector<tier::Tier::VolumeSpec> volumes = tier_volumes();
    const std::optional<Failure> refusal = co_await tier_->open(volumes);
    for (const tier::Tier::VolumeSpec& volume : volumes) {
      if (!refusal && settings_.find_volume(volume.name) == nullptr) tier_->disk_cache(volume.name).unpin();
    }
    co_return refusal;
  }
  co_return co_await disown_tier(*tier_state_);
}

// In a chain they include those that this node has only cached for others.
std::vector<tier::Tier::VolumeSpec> LocalStorage::tier_volumes() const {
  std::vector<tier::Tier::VolumeSpec> volumes;
  volumes.reserve(settings_.volumes.size());
  for (const config::VolumeSettings& volume : settings_.volumes)
    volumes.push_back({volume.name, volume.homes.size() <= 1 && volume.may_be_home(settings_.node)});
  if (!settings_.chain) return volumes;
  try {
    for (const auto& entry : peer::NodeStateFile(platform_.state_file(peer::NodeStateFile::path_in(
                                                     settings_.state_dir, settings_.node)))
                                 .load()
                                 .volumes) {
      if (settings_.find_volume(entry.first) == nullptr) volumes.push_back({entry.first, false});
    }
  } catch (const std::runtime_error&) {
    // Joining the chain reports it.
  }
  return volumes;
}

tier::VolumeDiskCache* LocalStorage::disk_cache_for(const std::string& volume, bool guarded) {
  tier::VolumeDiskCache* disk_cache = tier_ ? tier_->find_or_add(volume, guarded) : nullptr;
  if (disk_cache == nullptr && guarded && tier_ && !tier_->problem())
    log_.warning("volume {}: the disk tier has no room for another volume; make it larger and reload",
                 volume);
  if (disk_cache == nullptr || disk_cache->guarded() == guarded) return disk_cache;
  // The file calls this node the home, and the chain does not.
  disk_cache->unpin();
  disk_cache->drop(kWholeVolume);
  return nullptr;
}

void LocalStorage::release_disk_cache(const std::string& volume) {
  if (tier_) releasing_.spawn(tier_->remove(volume));
}

// The most valuable blocks go last, so that a tier that overflows keeps them.
Task<> LocalStorage::save(blockcache::Cache& cache) {
  while (tier_ && !tier_->problem() && cache.usage().blocks > 0) {
    co_await tier_->room(kSaveStepBytes, platform_.scheduler().now() + tier::Drive::kPatience);
    for (uint64_t bytes = 0; bytes < kSaveStepBytes; bytes += blockcache::kMaxBlockBytes) {
      if (!cache.evict_one()) co_return;
    }
  }
}

Task<bool> LocalStorage::close() {
  closing_ = true;
  closed_.notify();
  bool idle = true;
  if (journal_) idle = co_await journal_->close(platform_.scheduler().now() + kJournalCloseTime);
  if (idle) rescue_journal();
  co_await releasing_.drained();
  if (tier_) co_await tier_->close();
  const auto hangs = [](const auto& former) { return !former.second->idle(); };
  if (!idle || (tier_ && !tier_->idle()) || std::ranges::any_of(former_tiers_, hangs)) co_return false;
  co_await watching_.drained();
  co_return true;
}

}  // namespace splaygate
