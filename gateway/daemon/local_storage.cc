#include "gateway/daemon/local_storage.h"

#include <filesystem>

#include "gateway/peer/node_state_file.h"

namespace splaygate {
namespace {

constexpr uint64_t kPrewrittenJournalBytes = kGiB;
constexpr Duration kJournalCloseTime = std::chrono::seconds(15);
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

// A table that cannot be read may list anything.
uint64_t bytes_in_use_by_journal(Bytes start) {
  uint64_t bytes = 0;
  for (uint64_t at = 0; at < journal::kFirstSegmentAt; at += journal::kTableCopyBytes) {
    const std::optional<journal::StreamTable> table =
        start.size() < journal::kFirstSegmentAt
            ? std::nullopt
            : journal::decode_table(start.subspan(at, journal::kTableCopyBytes));
    if (!table) return UINT64_MAX;
    if (!table->streams.empty()) bytes = std::max(bytes, table->geometry.medium_bytes);
  }
  return bytes;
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
      closed_(platform.scheduler()),
      watching_(platform.scheduler()),
      releasing_(platform.scheduler()) {}

Task<std::optional<Failure>> LocalStorage::open() {
  std::optional<Failure> failure = co_await open_journal();
  if (!failure && !settings_.chain) failure = co_await void_change_logs();
  if (!failure) failure = co_await open_tier();
  if (!failure && (tier_medium_ || journal_medium_)) watching_.spawn(watch_media());
  co_return failure;
}

// A tier that has lost its place is as right as ever, and goes on.
Task<> LocalStorage::watch_media() {
  for (bool tier_in_place = tier_medium_ != nullptr; !closing_;) {
    if (journal_medium_) {
      co_await journal_medium_->locate();
      journal_->look_for_displacement();
    }
    if (tier_in_place) {
      co_await tier_medium_->locate();
      tier_in_place = tier_medium_->displacement().empty();
      if (!tier_in_place)
        log_.warning("disk tier {} {}; restart splaygate to have one there again", tier_medium_->location(),
                     tier_medium_->displacement());
    }
    if (!closing_) co_await closed_.wait_for(kMediaLookInterval);
  }
}

// The file that is open may have the only copy of acknowledged writes.
void LocalStorage::rescue_journal() const {
  if (!journal_medium_ || journal_->dirty_volumes().empty()) return;
  const std::string path = journal_medium_->location();
  Result<std::string> copy = journal_medium_->rescue(path);
  if (!copy) {
    log_.error("the journal {} was deleted: {}", path, copy.reason());
    copy = journal_medium_->rescue(fmt::format("{}/journal-{}.rescued", settings_.state_dir, settings_.node));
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
  io::FileDevice::Opened opened = platform_.open_device({path, settings_.journal->bytes, journal::kTableMagic,
                                                         bytes_in_use_by_journal, kPrewrittenJournalBytes});
  if (opened.refused) co_return Failure{fmt::format("cannot use the journal {}: {}", path, opened.problem)};
  if (!opened.medium) log_.error("cannot use the journal {}: {}", path, opened.problem);
  journal_medium_ = std::move(opened.medium);
  journal_.emplace(platform_.scheduler(), log_, journal_medium_.get(), *journal_state_,
                   journal::Journal::Options{.nonce = platform_.random_number()});

  using enum journal::Opening::Outcome;
  const journal::Opening opening = co_await journal_->open();
  if (opening.outcome == kHoldsSomethingElse || opening.outcome == kLaterVersion ||
      opening.outcome == kNotOurs)
    co_return Failure{opening.message};
  const std::optional<std::string> stranded = stranded_among(journal_->dirty_volumes(), settings_);
  co_return stranded ? std::optional(Failure{*stranded}) : std::nullopt;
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
    io::FileDevice::Opened opened = platform_.open_device({path, settings_.disk->bytes, tier::kHeaderMagic});
    if (opened.refused)
      co_return Failure{fmt::format("cannot use the disk tier {}: {}", path, opened.problem)};
    tier_medium_ = std::move(opened.medium);
    tier_problem_ = opened.problem;
    if (!tier_medium_)
      log_.warning("disk tier {}: {}. Only memory caches; put that right and restart to use the tier", path,
                   tier_problem_);
  }
  if (tier_medium_) {
    tier_.emplace(platform_.scheduler(), log_, *tier_medium_, *tier_state_, platform_.random_number());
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
    log_.warning("volume {}: the disk tier has no room for another volume; make it larger and restart",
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
  if (!idle || (tier_ && !tier_->idle())) co_return false;
  co_await watching_.drained();
  co_return true;
}

}  // namespace splaygate
