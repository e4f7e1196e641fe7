#include "gateway/daemon/origin_stack.h"

#include "base/hash.h"

namespace splaygate {
namespace {

constexpr Duration kLastGuardFlushTime = std::chrono::seconds(5);
constexpr Duration kFenceTrialTime = std::chrono::seconds(10);
constexpr Duration kFenceTrialPoll = std::chrono::milliseconds(2);

std::string why_no_fence(origin::Fence fence) {
  switch (fence) {
    case origin::Fence::kLogin: return {};
    case origin::Fence::kLocal: return "the origin is a file, from which no node can shut another out";
    default:
      return "the origin offers no fence: it lets an old session live beside a new one (tgt ends it only "
             "with CHAP)";
  }
}

Task<> rescan_into(origin::Origin& origin, std::optional<Failure>& failure) {
  failure = co_await origin.rescan();
}

Task<> inspect_into(blockcache::Layout& layout, chain::AdminRequest request, chain::AdminReply& reply) {
  if (request.kind == chain::AdminRequest::Kind::kLayout) {
    Result<std::vector<blockcache::Layout::Region>> regions = co_await layout.regions();
    if (regions) reply = {.status = Status::kOk, .regions = std::move(*regions)};
    if (!regions) reply.text = regions.reason();
    co_return;
  }
  Result<blockcache::Layout::Listing> step = co_await layout.list(request.path, request.mark.value_or(0));
  if (step)
    reply = {
        .status = Status::kOk, .mark = step->cursor, .ranges = std::move(step->ranges), .files = step->files};
  if (!step) reply.text = step.reason();
}

Task<> stop_guard(TierGuard& guard, std::optional<bool>& durable, Signal& stopped) {
  durable = co_await guard.stop();
  stopped.notify();
}

Task<> stop_with_guard(Scheduler& scheduler, origin::Origin& origin, TierGuard* guard, bool& durable) {
  std::optional<bool> guard_durable;
  Signal guard_stopped(scheduler);
  Gate guarding(scheduler);
  if (guard != nullptr) {
    guarding.spawn(stop_guard(*guard, guard_durable, guard_stopped));
    if (!guard_durable && origin.problem().empty()) co_await guard_stopped.wait_for(kLastGuardFlushTime);
  }
  const bool flushed = co_await origin.stop();
  co_await guarding.drained();
  durable = flushed && guard_durable.value_or(true);
}

// Other nodes' changes will not pass the guard, so a restart must restore nothing on its word.
Task<> abandon_with_guard(origin::Origin& origin, TierGuard* guard) {
  co_await origin.abandon();
  if (guard == nullptr) co_return;
  co_await guard->stop();
  guard->give_up();
}

}  // namespace

OriginStack::OriginStack(const VolumeContext& context, const config::VolumeSettings& settings,
                         std::optional<OpenedOrigin> opened, Callbacks callbacks)
    : context_(context),
      scheduler_(context.platform.scheduler()),
      settings_(settings),
      callbacks_(std::move(callbacks)),
      awaits_start_(opened.has_value()),
      starting_(scheduler_),
      rescanning_(scheduler_),
      inspecting_(scheduler_),
      closing_(scheduler_) {
  if (!opened) return;
  fill(make_origin(context.platform, context.log, context.unflushed_memory, settings,
                   default_access(context.settings, settings), std::move(*opened)));
  guard_ = std::make_unique<TierGuard>(scheduler_, *meter_, callbacks_.destages_own_journal);
  if (tier::VolumeDiskCache* disk_cache = context.storage.disk_cache_for(settings.name, true))
    guard_->guard(*disk_cache);
}

Task<bool> OriginStack::guard(tier::VolumeDiskCache& disk_cache) {
  if (!guard_ || closed_) co_return false;
  co_return co_await guard_->switch_to(disk_cache);
}

void OriginStack::fill(std::unique_ptr<origin::Origin> origin) {
  origin_ = std::move(origin);
  meter_ = std::make_unique<blockcache::Meter>(scheduler_, *origin_, context_.platform.clock());
  opened_read_only_ = settings_.read_only && std::ranges::any_of(settings_.origin, &config::OriginPart::file);
  closed_ = false;
  layout_ =
      context_.platform.open_layout(settings_.name, [this] { return closed_ ? nullptr : origin_.get(); });
}

blockcache::OpenOrigin OriginStack::opened() const {
  const auto parts = [origin = origin_.get()] {
    std::vector<Extent> extents;
    for (const origin::Origin::Part& part : origin->parts()) {
      if (part.extent) extents.push_back(*part.extent);
    }
    return extents;
  };
  return {guard_ ? static_cast<Device&>(*guard_) : *meter_,
          [origin = origin_.get()] { return origin->problem(); }, parts,
          [this](Extent range) { return secure_drops(range); }, layout_.get()};
}

Task<bool> OriginStack::secure_drops(Extent range) const {
  if (!guard_) co_return true;
  co_return co_await guard_->secure_drops(range);
}

Task<std::optional<Failure>> OriginStack::rescan() {
  std::optional<Failure> failure = Failure{"this node does not have its origin open"};
  if (origin_ && !closed_) rescanning_.spawn(rescan_into(*origin_, failure));
  co_await rescanning_.drained();
  co_return failure;
}

Task<chain::AdminReply> OriginStack::inspect(chain::AdminRequest request) {
  chain::AdminReply reply{Status::kFailed, "this node does not have its origin open"};
  if (origin_ && !closed_) inspecting_.spawn(inspect_into(*layout_, std::move(request), reply));
  co_await inspecting_.drained();
  co_return reply;
}

Task<> OriginStack::start() {
  if (std::exchange(awaits_start_, false) && !closed_) starting_.spawn(start_or_presume());
  return starting_.drained();
}

// What the disk tier has restored is as good while the origin is away as it would be after a login.
Task<> OriginStack::start_or_presume() {
  co_await origin_->start();
  if (closed_ || !guard_ || guard_->disk_cache() == nullptr || origin_->disk() != nullptr) co_return;
  if (const std::optional<DiskInfo> disk = guard_->disk_cache()->restored_disk()) origin_->presume(*disk);
}

Task<bool> OriginStack::stop() {
  stopping_ = true;
  bool durable = true;
  if (origin_ && !std::exchange(closed_, true)) {
    closing_.spawn(layout_->stop());
    closing_.spawn(stop_with_guard(scheduler_, *origin_, guard_.get(), durable));
  }
  co_await closing_.drained();
  co_await starting_.drained();
  co_await rescanning_.drained();
  co_await inspecting_.drained();
  co_return durable;
}

chain::SharedLogin OriginStack::own_login() const {
  const OriginAccess access = default_access(context_.settings, settings_);
  return {access.initiator, access.session_id};
}

Task<Result<std::unique_ptr<origin::Origin>>> OriginStack::make(OriginAccess access, Log& log) {
  // A reload can change them meanwhile.
  const config::VolumeSettings settings = settings_;
  if (settings.origin.empty()) co_return Failure{"its file gives it no origin: " + settings.origin_fault};
  Result<OpenedOrigin> opened = Failure{"it is stopping"};
  std::function<void()> open = [&, state_dir = context_.settings.state_dir] {
    try {
      opened = splaygate::open_origin(context_.platform, log, state_dir, settings, access);
    } catch (const std::runtime_error& error) {
      opened = Failure{error.what()};
    }
  };
  const int error = co_await context_.platform.run_blocking(std::move(open));
  if (error != 0) co_return Failure{"it cannot open the origin: " + io::error_text(error)};
  if (stopping_) co_return Failure{"it is stopping"};
  if (!opened) co_return opened.failure();
  co_return make_origin(context_.platform, log, context_.unflushed_memory, settings, access,
                        std::move(*opened));
}

Task<Result<chain::VolumeHost::Survey>> OriginStack::survey(chain::SharedLogin login) {
  const OriginAccess access{login.initiator, mix(login.session_id ^ hash_text(context_.settings.node)), true};
  const Result<std::unique_ptr<origin::Origin>> made = co_await make(access, no_log_);
  if (!made) co_return made.failure();
  origin::Origin& origin = **made;
  co_await origin.start();
  const auto is_on_trial = [&] {
    return origin.problem().empty() && origin.fence() == origin::Fence::kUnknown;
  };
  for (const Time until = scheduler_.now() + kFenceTrialTime;
       is_on_trial() && !stopping_ && scheduler_.now() < until;)
    co_await scheduler_.sleep(kFenceTrialPoll);

  Result<Survey> found = Failure{fmt::format("it cannot reach {}: {}", origin.location(), origin.problem())};
  if (is_on_trial()) {
    found = Failure{fmt::format("{} did not let it log in twice, to try the fence", origin.location())};
  } else if (origin.problem().empty() && origin.disk() != nullptr) {
    found = Survey{*origin.disk(), why_no_fence(origin.fence())};
  }
  co_await origin.stop();
  co_return found;
}

Task<Result<chain::OpenOrigin>> OriginStack::open_origin(chain::SharedLogin login,
                                                         FencingLease* fencing_lease) {
  const OriginAccess access{login.initiator, login.session_id, false, fencing_lease};
  Result<std::unique_ptr<origin::Origin>> made = co_await make(access, context_.log);
  if (!made) co_return made.failure();
  fill(std::move(*made));
  starting_.spawn(origin_->start());
  co_return opened();
}

Task<> OriginStack::abandon_origin() {
  if (origin_ && !std::exchange(closed_, true)) {
    closing_.spawn(layout_->stop());
    closing_.spawn(abandon_with_guard(*origin_, guard_.get()));
  }
  co_await closing_.drained();
  co_await starting_.drained();
  co_await rescanning_.drained();
  co_await inspecting_.drained();
}

void OriginStack::discard_origin() {
  layout_.reset();
  guard_.reset();
  meter_.reset();
  origin_.reset();
}

}  // namespace splaygate
