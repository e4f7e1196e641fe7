#include "gateway/daemon/volume_admin.h"

#include "base/text.h"
#include "chain/failover/admin_requests.h"

namespace splaygate {
namespace {

using chain::AdminReply;
using chain::AdminRequest;
using AdminKind = AdminRequest::Kind;

constexpr Duration kFlushStepTime = std::chrono::milliseconds(250);
constexpr Duration kDiscardTime = std::chrono::seconds(90);
constexpr Duration kAbortInterval = std::chrono::milliseconds(250);
constexpr Duration kNewsTime = std::chrono::seconds(3);
constexpr Duration kNewsPoll = std::chrono::milliseconds(10);

AdminReply failure_of(const VolumeStack& volume, Status status) {
  const std::string problem = volume.problem();
  return {Status::kFailed, problem.empty() ? std::string(describe(status)) : problem};
}

Task<AdminReply> rescan_at_home(VolumeStack& volume) {
  const std::optional<Failure> failure = co_await volume.rescan();
  if (failure) co_return AdminReply{Status::kFailed, failure->reason};
  const DiskInfo* disk = volume.origin() != nullptr ? volume.origin()->disk() : nullptr;
  if (disk == nullptr) co_return failure_of(volume, Status::kNotReady);
  AdminReply reply{.status = Status::kOk, .disk = *disk};
  reply.disk->read_only = disk->read_only || volume.settings().read_only;
  co_return reply;
}

// The first step takes a mark, so that later writes cannot keep it from ending.
Task<AdminReply> flush_at_owner(VolumeStack& volume, std::optional<uint64_t> mark) {
  AdminReply reply{.status = Status::kOk, .destaged_bytes_before = volume.dirt().destaged_bytes};
  if (!mark) {
    const Status status = co_await volume.unit().flush(0, false);
    if (status != Status::kOk) co_return failure_of(volume, status);
  }
  if (journal::WriteBack* write_back = volume.write_back()) {
    reply.mark = std::min(mark.value_or(UINT64_MAX), write_back->mark());
    const Status status =
        co_await write_back->destaged(reply.mark, volume.scheduler().now() + kFlushStepTime);
    if (status != Status::kOk && status != Status::kUnreachable) co_return failure_of(volume, status);
    if (status != Status::kOk) reply.status = Status::kBusy;
  }
  reply.text = volume.problem();
  reply.dirty_bytes = volume.dirt().dirty_bytes;
  reply.destaged_bytes = volume.dirt().destaged_bytes;
  co_return reply;
}

Task<AdminReply> refresh_at_owner(VolumeStack& volume, Extent range) {
  const uint64_t dirty_bytes = volume.dirt().dirty_bytes;
  const Status status = co_await volume.cached().upstream().refresh(range);
  if (status == Status::kUnsupported)
    co_return AdminReply{Status::kFailed, "a node on the way to the home is of a release without this"};
  if (status != Status::kOk) co_return failure_of(volume, status);
  co_return AdminReply{.status = Status::kOk, .dirty_bytes = dirty_bytes};
}

Task<AdminReply> abort_writes(VolumeStack& volume) {
  if (volume.chained() != nullptr) volume.chained()->upstream().abort_writes();
  return administer(volume, {.kind = AdminKind::kAbortWrites});
}

Task<> discard_into(journal::WriteBack& write_back, Time deadline, std::optional<Result<journal::Loss>>& loss,
                    Signal& ended) {
  loss = co_await write_back.salvager().discard(deadline);
  ended.notify();
}

AdminReply reply_for(const Result<journal::Loss>& loss, uint64_t dirty_bytes) {
  if (!loss) return {Status::kFailed, loss.reason()};
  return {.status = Status::kOk,
          .text = loss->summary,
          .dirty_bytes = dirty_bytes,
          .records_given_up = loss->records_given_up};
}

// Neither the batch on its way nor what the home keeps for the origin may land once that has been restored.
Task<AdminReply> discard_at_owner(VolumeStack& volume) {
  const uint64_t dirty_bytes = volume.dirt().dirty_bytes;
  Scheduler& scheduler = volume.scheduler();
  co_await volume.forget_half_destaged();
  std::optional<Result<journal::Loss>> loss;
  Signal ended(scheduler);
  Gate discarding(scheduler);
  if (volume.write_back() != nullptr) {
    discarding.spawn(discard_into(*volume.write_back(), scheduler.now() + kDiscardTime, loss, ended));
  } else {
    loss = journal::Loss{.summary = "this node has no journal, so nothing was given up"};
  }
  while (!loss) {
    co_await ended.wait_for(kAbortInterval);
    if (!loss) co_await abort_writes(volume);
  }
  if (!*loss) co_return reply_for(*loss, dirty_bytes);
  // It opens again once the mirror cannot replay what was given up.
  Status opened = Status::kOk;
  if (volume.pair() != nullptr) opened = co_await volume.pair()->await_open();
  if (opened != Status::kOk)
    (*loss)->summary += ". Its mirror may still have the data, and take over with it: " + volume.problem();
  const AdminReply aborted = co_await abort_writes(volume);
  if (aborted.status != Status::kOk) {
    (*loss)->summary += fmt::format(
        ". Its home may still hold writes for the origin, since {}: restart the home before you restore that",
        aborted.text);
  }
  co_return reply_for(*loss, dirty_bytes);
}

// These are what the operator sees here. The writes of the present owner must not go in their place.
Task<AdminReply> discard_former_owners(VolumeStack& volume) {
  const uint64_t dirty_bytes = volume.dirt().dirty_bytes;
  Result<journal::Loss> loss =
      co_await volume.write_back()->salvager().discard(volume.scheduler().now() + kDiscardTime);
  if (loss) loss->summary += ". This node is not its owner, and nothing was given up on any other";
  co_return reply_for(loss, dirty_bytes);
}

Task<AdminReply> discard_copy(VolumeStack& volume) {
  const journal::WriteBack::Figures copy = volume.write_back()->figures();
  const std::optional<Failure> failure = co_await volume.pair()->give_up_copy();
  if (failure) co_return reply_for(*failure, 0);
  const journal::Loss loss{.records_given_up = copy.dirty_records,
                           .summary = "gave up this mirror's outdated copy, and nothing on any other node"};
  co_return reply_for(loss, copy.dirty_bytes);
}

// So that the operator's next command finds this node's LUN changed too.
Task<> await_news(const VolumeStack& volume, DiskInfo disk) {
  for (const Time until = volume.scheduler().now() + kNewsTime; volume.scheduler().now() < until;) {
    const chain::LeaseSource& source = volume.chained()->source();
    if (!source.current() || source.disk() == nullptr || volume.origin() != nullptr ||
        (source.disk()->bytes == disk.bytes && source.disk()->read_only == disk.read_only))
      break;
    co_await volume.scheduler().sleep(kNewsPoll);
  }
}

bool is_for_the_home(AdminKind kind) {
  return kind == AdminKind::kRescan || kind == AdminKind::kAbortWrites || kind == AdminKind::kLayout ||
         kind == AdminKind::kListFiles || kind == AdminKind::kReportDirty || kind == AdminKind::kHoldOrigin;
}

}  // namespace

Task<AdminReply> carry_out(VolumeStack& volume, AdminRequest request) {
  if (volume.leaving) co_return AdminReply{Status::kFailed, "a reload is removing it; wait for that to end"};
  const VolumeStack::Hold hold(volume);
  switch (request.kind) {
    case AdminKind::kRescan: co_return co_await rescan_at_home(volume);
    case AdminKind::kFlush: co_return co_await flush_at_owner(volume, request.mark);
    case AdminKind::kRefresh:
      co_return co_await refresh_at_owner(volume, request.range.value_or(kWholeVolume));
    case AdminKind::kDiscardDirty: co_return co_await discard_at_owner(volume);
    case AdminKind::kLayout:
    case AdminKind::kListFiles: co_return co_await volume.inspect_layout(std::move(request));
    case AdminKind::kHoldJournal: co_return co_await volume.holds().hold_journal(std::move(request.hold));
    case AdminKind::kHoldOrigin: co_return co_await volume.holds().hold_origin(std::move(request.hold));
    case AdminKind::kReserve: co_return co_await volume.reservations().carry_out(std::move(request.command));
    case AdminKind::kReportDirty:
      volume.dirty_reports().take(std::move(request.dirty));
      co_return AdminReply{Status::kOk};
    case AdminKind::kAbortWrites: break;
  }
  if (volume.origin() != nullptr) volume.origin()->abort_writes();
  co_return AdminReply{Status::kOk};
}

Task<AdminReply> administer(VolumeStack& volume, AdminRequest request) {
  chain::Volume* chained = volume.chained();
  if (chained == nullptr) co_return co_await carry_out(volume, std::move(request));

  const AdminKind kind = request.kind;
  const Extent range = request.range.value_or(kWholeVolume);
  const chain::Pair* pair = volume.pair();
  if (kind == AdminKind::kDiscardDirty && pair != nullptr && !pair->acts_as_owner()) {
    if (pair->has_useless_copy()) co_return co_await discard_copy(volume);
    if (volume.write_back()->holds_data() && !volume.write_back()->is_standby())
      co_return co_await discard_former_owners(volume);
  }
  const bool for_home = is_for_the_home(kind);
  const chain::Name self = chained->context().options.node;
  const chain::Name owner = pair != nullptr && pair->acts_as_owner() ? self : chained->roles().owner;
  const chain::Name holder = for_home ? chained->roles().home : owner;
  request.volume = volume.settings().name;
  request.to = holder.empty() ? self : holder;
  const bool is_remote = request.to != self;
  AdminReply reply = co_await chain::deliver(*chained, std::move(request));
  if (reply.status == Status::kOk && reply.disk) co_await await_news(volume, *reply.disk);
  if (reply.status == Status::kOk && kind == AdminKind::kDiscardDirty && is_remote)
    reply.text = fmt::format("at its owner {}, {}", holder, reply.text);
  if (reply.status == Status::kOk || reply.status == Status::kBusy || !is_remote) co_return reply;

  const bool delivered = reply.status == Status::kFailed;
  reply.text = fmt::format("{} {} {}: {}", delivered ? "at its" : "it needs its", for_home ? "home" : "owner",
                           holder, reply.text);
  if (reply.status == Status::kUnsupported && !for_home && kind != AdminKind::kHoldJournal)
    reply.text += ". Run this on the owner";
  if (kind != AdminKind::kRefresh || reply.status != Status::kUnreachable) co_return reply;
  if (chained->source().current()) co_await chained->upstream().refresh(range);
  reply.text +=
      ". An owner that is cut off serves its old copies, and keeps its dirty data for the origin. "
      "Run this again once it can be reached";
  co_return reply;
}

}  // namespace splaygate
