#include "gateway/daemon/volume_stack.h"

#include "base/text.h"
#include "gateway/config/volumes.h"
#include "gateway/daemon/volume_admin.h"

namespace splaygate {
namespace {

using blockcache::WriteMode;

constexpr Duration kPatienceWithChain = std::chrono::milliseconds(1500);
constexpr Duration kAcceptanceTime = std::chrono::seconds(10);
constexpr Duration kAcceptancePoll = std::chrono::milliseconds(20);
// For all volumes that a node is home of.
constexpr size_t kChangeLogEntries = 1 << 17;

// How long a stop waits for a working origin to take the dirty data.
constexpr Duration kLastDrainTime = std::chrono::seconds(20);

blockcache::CachedVolume::Options cache_options(const config::VolumeSettings& volume) {
  return {blockcache::CacheMode::of(volume.mode), volume.origin_timeout, volume.usefulness};
}

chain::VolumeOptions chain_options(const config::Settings& settings, const config::VolumeSettings& volume) {
  const auto homed =
      static_cast<size_t>(std::count_if(settings.volumes.begin(), settings.volumes.end(),
                                        [&](const auto& other) { return other.may_be_home(settings.node); }));
  return {.name = volume.name,
          .home = volume.home,
          .owner = volume.owner,
          .exported = settings.exports(volume.name),
          .read_only = volume.read_only,
          .cache = cache_options(volume),
          .change_log_entries = kChangeLogEntries / std::max<size_t>(2, homed),
          .homes = volume.homes,
          .consistency = consistency_of(volume),
          .content_group = volume.content_group,
          .mirror = volume.mirror,
          .nodes = volume.nodes};
}

// After this, commands that still wait for the origin are failed.
constexpr Duration kPatienceWithCommands = std::chrono::seconds(3);
constexpr Duration kUserPoll = std::chrono::milliseconds(5);

}  // namespace

VolumeFiles VolumeFiles::open(Platform& platform, Log& log, const config::Settings& settings,
                              const config::VolumeSettings& volume, bool is_home) {
  VolumeFiles files;
  files.is_home = is_home;
  if (is_home)
    files.origin = open_origin(platform, log, settings.state_dir, volume, default_access(settings, volume));
  files.reservations = std::make_unique<ReservationFiles>(platform, log, settings.state_dir, volume.name);
  if (settings.chain) {
    files.pair_store = std::make_unique<chain::PairStore>(platform.state_file(
        fmt::format("{}/mirror-{}-{}.state", settings.state_dir, settings.node, volume.name)));
    using Standing = chain::PairState::Standing;
    if (const Standing standing = files.pair_store->state().standing;
        !settings.journal && standing != Standing::kNone && standing != Standing::kAlone) {
      throw std::runtime_error(
          fmt::format("volume {}: this node is one of a mirrored pair, says {}, so it needs cache.journal",
                      volume.name, files.pair_store->location()));
    }
  }
  return files;
}

chain::Roles roles_of(const config::VolumeSettings& volume, const chain::Node* node) {
  if (node == nullptr) return {.home = volume.home, .owner = volume.home};
  return node->volumes().roles_of({.name = volume.name, .home = volume.home, .owner = volume.owner});
}

bool is_home_of(const config::VolumeSettings& volume, const chain::Node* node) {
  return node == nullptr ||
         node->volumes().is_home_of({.name = volume.name, .home = volume.home, .homes = volume.homes});
}

std::optional<Failure> check_reservations(const config::Settings& settings,
                                          const config::VolumeSettings& volume, const chain::Node* node,
                                          const ReservationFiles& reservations) {
  const std::optional<std::string> reserved = reservations.in_use();
  const bool is_in_pair = !volume.mirror.empty() && volume.may_own(settings.node);
  if (!reserved || is_in_pair || roles_of(volume, node).owner == settings.node ||
      !settings.exports(volume.name))
    return std::nullopt;
  return Failure{
      fmt::format("volume {}: it has reservations, which other nodes would not respect; make this node its "
                  "'owner', or delete {}",
                  volume.name, *reserved)};
}

VolumeStack::VolumeStack(const VolumeContext& context, config::VolumeSettings settings, VolumeFiles files)
    : context_(context),
      scheduler_(context.platform.scheduler()),
      settings_(std::move(settings)),
      origin_stack_(
          context, settings_, files.is_home ? std::optional(std::move(files.origin)) : std::nullopt,
          {[this] { return prepare_to_disown(); },
           [this](chain::AdminRequest request) { return carry_out(*this, std::move(request)); },
           [this] { return write_back_ && is_owner(); }, [this] { return dirty_reports_.describe(); },
           [this](chain::Name owner, chain::Replicate request) {
             return replicate(std::move(owner), std::move(request));
           }}),
      chained_(join_chain(context)),
      standalone_(chained_ != nullptr
                      ? nullptr
                      : std::make_unique<Standalone>(
                            scheduler_, context.memory, origin_stack_.opened(), cache_options(settings_),
                            context.storage.disk_cache_for(settings_.name, true), consistency_of(settings_))),
      cached_(standalone_ ? standalone_->cached : chained_->cached()),
      reservation_files_(std::move(files.reservations)),
      reservations_(*this, *reservation_files_),
      pair_store_(std::move(files.pair_store)),
      write_back_(make_write_back(context)),
      pair_(make_pair()),
      pinner_(cached_, context.memory.for_jobs, context.log, settings_.name),
      stages_(context.memory, below_front_stages(), cached_, settings_.prefetch, context.platform.clock()),
      unit_(
          scheduler_, stages_.device(), reservations_, context.scratch_memory,
          {settings_.name, settings_.read_only, [this] { return is_exclusive(settings_); },
           origin() != nullptr ? origin()->location() : "", [this] { return port_groups(); },
           [this](scsi::ReservationRequest request) { return reservations_.ask_owner(std::move(request)); }}),
      checkpoint_holds_(*this, scheduler_),
      dirty_reports_(*this, scheduler_) {}

Device& VolumeStack::below_front_stages() {
  if (pair_) return *pair_;
  return write_back_ ? static_cast<Device&>(*write_back_) : cached_;
}

bool VolumeStack::is_exclusive(const config::VolumeSettings& settings) const {
  return is_owner() || (!settings.mirror.empty() && settings.may_own(context_.settings.node));
}

// The groups go by the nodes' names, so they stay as they are when the files swap owner and mirror.
std::optional<scsi::PortGroups> VolumeStack::port_groups() const {
  using State = scsi::PortGroups::State;
  if (!pair_ || settings_.mirror.empty() || !settings_.may_own(context_.settings.node)) return std::nullopt;
  const uint16_t group = context_.settings.node == std::min(settings_.owner, settings_.mirror) ? 1 : 2;
  switch (pair_->port()) {
    case chain::Pair::Port::kActive: return scsi::PortGroups{group, State::kActive, State::kStandby};
    case chain::Pair::Port::kStandby: return scsi::PortGroups{group, State::kStandby, State::kActive};
    case chain::Pair::Port::kInTransition: break;
  }
  // Linux takes each path's word for the other's state too, and the other node may well be serving.
  return scsi::PortGroups{group, State::kTransitioning, State::kActive};
}

Task<chain::Replicated> VolumeStack::replicate(chain::Name owner, chain::Replicate request) {
  if (!pair_ || leaving) co_return chain::Replicated{Status::kFailed, "it has no journal for the volume"};
  const Hold hold(*this);
  if (write_back_->is_standby() && std::exchange(has_left_write_back_, false))
    set_mode(WriteMode::kWriteBack);
  co_return co_await pair_->answer(std::move(owner), std::move(request));
}

blockcache::OrderedOrigin* VolumeStack::ordered_origin() const {
  if (standalone_) return &standalone_->upstream.origin();
  return chained_->home() && chained_->home()->current() ? &chained_->home()->origin() : nullptr;
}

chain::Volume* VolumeStack::join_chain(const VolumeContext& context) {
  if (context.node == nullptr) return nullptr;
  std::optional<chain::OpenOrigin> opened;
  if (origin() != nullptr) opened.emplace(origin_stack_.opened());
  return &context.node->volumes().add_volume(chain_options(context.settings, settings_),
                                             opened ? &*opened : nullptr, &origin_stack_);
}

// Any volume may have dirty data from an earlier run, or be switched to write-back.
std::unique_ptr<journal::WriteBack> VolumeStack::make_write_back(const VolumeContext& context) {
  if (context.storage.journal() == nullptr) return nullptr;
  const auto apply = [this](std::vector<Epoch> epochs) { return cached_.destage(std::move(epochs)); };
  const auto read_back = [this](Extent range, SliceList& out) {
    return cached_.upstream().read_back(range, out);
  };
  return std::make_unique<journal::WriteBack>(
      *context.storage.journal(), cached_,
      journal::WriteBack::Options{settings_.name, settings_.mode == WriteMode::kWriteBack, settings_.destage,
                                  settings_.origin_timeout, apply, read_back,
                                  [this] { return owner_generation(); }});
}

std::unique_ptr<chain::Pair> VolumeStack::make_pair() {
  if (chained_ == nullptr || !write_back_) return nullptr;
  return std::make_unique<chain::Pair>(*chained_, *write_back_, *pair_store_, reservations_);
}

void VolumeStack::start_pair() {
  if (!pair_) return;
  pair_->start();
  dirty_reports_.start();
}

// It stays in, and passes all on, if a later reload takes the journal away.
Task<> VolumeStack::follow_journal() {
  if (write_back_ || context_.storage.journal() == nullptr) co_return;
  const std::function<Device&()> make = [this]() -> Device& {
    write_back_ = make_write_back(context_);
    if (stages_.served().writes.requests > 0) write_back_->inherit_changes();
    pair_ = make_pair();
    return below_front_stages();
  };
  co_await stages_.order().put_in(make);
  start_pair();
}

Task<> VolumeStack::follow_tier() {
  tier::VolumeDiskCache* disk_cache =
      guards_its_tier() ? context_.storage.disk_cache_for(settings_.name, true) : nullptr;
  if (disk_cache == nullptr || disk_cache == cached_.disk_cache()) co_return;
  const bool is_guarded = co_await origin_stack_.guard(*disk_cache);
  if (!is_guarded || !guards_its_tier()) co_return;
  if (standalone_) {
    cached_.use_disk_cache(*disk_cache, false);
  } else {
    chained_->use_disk_cache(*disk_cache);
  }
}

std::optional<uint64_t> VolumeStack::owner_generation() const {
  return chained_ == nullptr ? 0 : pair_store_->journal_generation(chained_->roles(), is_owner());
}

const blockcache::Expiry* VolumeStack::expiry() const {
  if (standalone_) return &standalone_->upstream.expiry();
  return chained_->home() ? &chained_->home()->expiry() : nullptr;
}

std::string VolumeStack::problem() const {
  std::string text = problem_below();
  const std::string own =
      joined_problems(write_back_ ? write_back_->problem() : "", pair_ ? pair_->problem() : "");
  if (origin() == nullptr) return joined_problems(text, own);
  if (text.empty() && !own.empty() && !origin()->last_refusal().empty())
    text = "its origin's last answer was " + origin()->last_refusal();
  return joined_problems(joined_problems(text, origin()->alarm()), own);
}

std::optional<Failure> VolumeStack::check_mode(WriteMode mode, const config::VolumeSettings& settings,
                                               bool has_journal) const {
  if (mode != WriteMode::kWriteBack) return std::nullopt;
  if (!has_journal) return Failure{"write-back needs cache.journal in this node's file"};
  if (!is_exclusive(settings)) return Failure{"in a chain, only a volume's 'owner' can write back"};
  return std::nullopt;
}

std::optional<Failure> VolumeStack::set_mode(WriteMode mode) {
  if (std::optional<Failure> refusal = check_mode(mode, settings_, write_back_ && context_.settings.journal))
    return refusal;
  if (mode == WriteMode::kPassThrough && is_to_be_pinned())
    return Failure{
        "it is pinned, and pass-through would drop all of it; take 'pinned' out of the file and reload"};
  for (config::VolumeSettings& listed : context_.settings.volumes) {
    if (listed.name == settings_.name) listed.mode = mode;
  }
  follow_settings();
  return std::nullopt;
}

Result<std::string> VolumeStack::prepare_to_disown() {
  if (reservation_files_->in_use() || unit_.reserver() != nullptr)
    return Failure{"it has SCSI reservations, which the next owner would not know of; clear them first"};
  if (!write_back_) return std::string();
  if (settings_.mode == WriteMode::kWriteBack) {
    set_mode(WriteMode::kWriteThrough);
    has_left_write_back_ = true;
  }
  if (write_back_->passes_on()) return std::string();
  const uint64_t dirty = write_back_->figures().dirty_bytes;
  // A journal that is lost or has failed may count no dirty data, and yet never be drained.
  if (const std::string why = write_back_->problem(); !why.empty() && dirty == 0) return Failure{why};
  if (const std::string why = problem(); !why.empty() && dirty > 0)
    return Failure{fmt::format("{} in its journal are not being destaged: {}", format_size(dirty), why)};
  return fmt::format("{} left in its journal", format_size(dirty));
}

void VolumeStack::follow_settings() {
  settings_ = *context_.settings.find_volume(settings_.name);
  if (write_back_) {
    write_back_->set_order(settings_.destage);
    write_back_->set_timeout(settings_.origin_timeout);
    if (settings_.mode == WriteMode::kWriteBack) {
      write_back_->enable();
    } else {
      write_back_->begin_disabling();
    }
  }
  if (standalone_) {
    cached_.set_options(cache_options(settings_));
    standalone_->upstream.set_consistency(consistency_of(settings_));
  } else {
    chained_->relist(chain_options(context_.settings, settings_));
  }
  if (pair_) pair_->on_relisted();
  if (origin() != nullptr) {
    renew_credentials(*origin(), settings_);
    origin()->set_limit(settings_.origin_limit);
    origin()->set_timeout(settings_.origin_timeout);
  }
  stages_.order().set_timeout(settings_.origin_timeout);
  stages_.set_prefetch_budget(settings_.prefetch.budget);
  unit_.set_read_only(settings_.read_only);
  pinner_.set_wanted(is_to_be_pinned());
}

Task<std::optional<Failure>> VolumeStack::accept(origin::Accepted as) {
  const bool is_the_same = as == origin::Accepted::kSameDisk;
  const bool taken =
      origin() != nullptr ? origin()->accept_other_disk(as) : chained_->accept_other_disk(is_the_same);
  // The journal can be bound only to a disk that is there.
  const bool has_records = is_the_same && write_back_ && write_back_->figures().dirty_records > 0;
  for (const Time until = scheduler_.now() + kAcceptanceTime;
       taken && has_records && !problem_below().empty();) {
    if (scheduler_.now() >= until) co_return Failure{"try again once this is put right: " + problem_below()};
    co_await scheduler_.sleep(kAcceptancePoll);
  }
  const bool doubted = write_back_ && write_back_->binding().doubts_disk();
  if (doubted && is_the_same)
    co_return co_await write_back_->binding().rebind(scheduler_.now() + settings_.origin_timeout);
  if (taken) co_return std::nullopt;
  if (doubted) co_return Failure{write_back_->problem()};
  co_return Failure{
      "no other disk stands in the place of this volume's; 'splayctl status' says what is wrong, if "
      "anything"};
}

// A pinned home destages without write intents, so its disk tier may have missed a batch that a crash cut
// short.
Task<> VolumeStack::forget_half_destaged() {
  if (origin() == nullptr || cached_.disk_cache() == nullptr || !write_back_ || !write_back_->holds_data())
    co_return;
  cached_.invalidate(kWholeVolume);
  co_await cached_.disk_cache()->commit();
}

Task<> VolumeStack::start(bool exported) {
  start_pair();
  co_await origin_stack_.start();
  if (chained_ != nullptr && (chained_->roles().home == context_.settings.node || exported))
    co_await chained_->await_online(scheduler_.now() + kPatienceWithChain);
  if (const DiskInfo* disk = stages_.disk()) unit_.follow(*disk);
  pinner_.set_wanted(settings_.pinned && exported);
}

Task<bool> VolumeStack::stop_journaling() {
  checkpoint_holds_.stop();
  if (!write_back_) co_return true;
  // A mirror that is current takes over sooner, and drains in this node's place.
  const bool drains =
      problem_below().empty() && (!pair_ || (pair_->is_open() && !pair_->figures().is_current));
  co_return co_await write_back_->stop(scheduler_.now() + (drains ? kLastDrainTime : Duration()));
}

Task<bool> VolumeStack::stop() {
  pinner_.stop();
  Gate stopping(scheduler_);
  stopping.spawn(dirty_reports_.stop());
  if (pair_) stopping.spawn(pair_->stop());
  const bool durable = co_await origin_stack_.stop();
  co_await stopping.drained();
  co_await checkpoint_holds_.drained();
  co_await pinner_.drained();
  if (write_back_) co_await write_back_->drained();
  if (standalone_) co_await standalone_->upstream.stop();
  co_return durable;
}

Task<bool> VolumeStack::retire() {
  is_retiring_ = true;
  pinner_.stop();
  co_await await_users(scheduler_.now() + kPatienceWithCommands);
  bool flushed = true;
  Gate closing(scheduler_);
  if (chained_ != nullptr && origin() == nullptr && chained_->problem().empty() &&
      chained_->source().current()) {
    closing.spawn(flush_at_home(flushed));
    co_await await_users(scheduler_.now() + kPatienceWithCommands);
  }
  // With the journal drained, this only flushes. An origin that is away says for itself what that costs.
  const bool reachable = problem_below().empty() && (!write_back_ || write_back_->problem().empty());
  const bool journaled = co_await stop_journaling();
  // At a home, this ends the acknowledgements before the last flush begins.
  if (chained_ != nullptr) closing.spawn(context_.node->volumes().close_volume(settings_.name));
  const bool durable = co_await stop();
  co_await closing.drained();

  // The last users may have started fetches.
  co_await await_users(kNever);
  if (standalone_) co_await standalone_->upstream.stop();
  if (chained_ != nullptr) co_await context_.node->volumes().close_volume(settings_.name);
  co_return flushed && (journaled || !reachable) && durable;
}

Task<> VolumeStack::flush_at_home(bool& durable) {
  const Hold hold(*this);
  const Status status = co_await stages_.device().flush();
  durable = status == Status::kOk || stages_.served().writes.requests == 0;
}

Task<> VolumeStack::await_users(Time deadline) {
  while ((!unit_.attachments().empty() || !holds_.empty()) && scheduler_.now() < deadline)
    co_await scheduler_.sleep(kUserPoll);
}

void VolumeStack::release(const VolumeContext& context, const std::string& name, blockcache::VolumeId id) {
  if (journal::Journal* journal = context.storage.journal()) journal->forget_unused_logs();
  if (context.node != nullptr) return context.node->volumes().unlist_volume(name);
  context.memory.cache.set_disk_cache(id, nullptr);
  context.memory.cache.drop(id, kWholeVolume);
  context.storage.release_disk_cache(name);
}

}  // namespace splaygate
