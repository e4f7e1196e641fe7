// The stage's data path. Switching and the operator's actions are in write_back_control.cc, and which disk
// the records may go to is in write_back_binding.cc.

#include "blockcache/journal/write_back.h"

#include "blockcache/journal/overlay.h"

namespace splaygate::journal {
namespace {

// Neither the disk nor the generation signals a change.
constexpr Duration kAdmissionPoll = std::chrono::milliseconds(100);
constexpr Duration kInheritedFlushTime = std::chrono::seconds(1);
constexpr uint64_t kWorkPerRecord = 4 * kKiB;

uint64_t work_destaged(const Records& records) {
  return records.destaged_bytes() + records.destaged() * kWorkPerRecord;
}

uint64_t work_of(const WriteOp& change) {
  return change.data.size() + (1 + change.data.size() / kMaxRecordDataBytes) * kWorkPerRecord;
}

}  // namespace

WriteBack::WriteBack(Journal& journal, Device& next, Options options)
    : Stage(next),
      journal_(journal),
      log_(journal.log_of(options.volume)),
      scheduler_(log_.shared().scheduler),
      options_(std::move(options)),
      enabled_(options_.enabled),
      bypass_(scheduler_, next),
      destager_(
          log_, bypass_, std::move(options_.apply), [this] { return target(); }, options_.order),
      tending_(scheduler_, [this] { return tend(); }),
      gate_(scheduler_) {
  if (enabled_) ++log_.shared().space.users;
  log_.in_use = true;
  passing_ = is_spent() && !log_.listing.stream;
  begin_draining();
  follow_disk();
  gate_.spawn(watch());
}

WriteBack::~WriteBack() {
  log_.in_use = false;
  if (enabled_) --log_.shared().space.users;
}

bool WriteBack::try_read(ReadRequest request, SliceList& out) {
  if (log_.matters() && (log_.records().dirty().overlaps(request.range) || is_offline())) return false;
  return next().try_read(request, out);
}

Task<Status> WriteBack::read(ReadRequest request, SliceList& out) {
  if (log_.matters() && disk() == nullptr) co_return Status::kNotReady;
  if (!log_.records().dirty().overlaps(request.range)) co_return co_await next().read(request, out);
  co_return co_await read_through(log_, next(), request, scheduler_.now() + options_.timeout, out);
}

Task<Status> WriteBack::allocation(Extent range, Allocation& out) {
  if (disk() == nullptr) co_return Status::kNotReady;
  co_return co_await allocation_through(log_, next(), range, out);
}

Task<Status> WriteBack::verify(Extent range) {
  if (disk() == nullptr) co_return Status::kNotReady;
  co_return co_await verify_through(log_, next(), range, options_.timeout);
}

Task<Status> WriteBack::flush() {
  if (passing_) co_return co_await bypass_.flush();
  if (log_.matters() && is_offline()) co_return Status::kNotReady;
  const Time deadline = scheduler_.now() + options_.timeout;
  Status status = co_await log_.sync(deadline);
  if (status == Status::kOk) status = co_await outlast_displacement(deadline);
  if (status != Status::kOk) co_return status;
  if (bypass_.owes_flush()) {
    status = co_await bypass_.settle();
  } else if (!bypass_.flushed_once()) {
    co_await flush_inherited();
  }
  co_return bypass_.take_loss() ? Status::kWritesLost : status;
}

// What is synced on a medium that the next start would not find is durable only once it is at the origin.
Task<Status> WriteBack::outlast_displacement(Time deadline) {
  if (!log_.matters() || !journal_.look_for_displacement()) co_return Status::kOk;
  co_return co_await destaged(log_.records().synced(), deadline);
}

// An earlier process may have written through. That is worth a flush of the origin, but not its outage.
Task<> WriteBack::flush_inherited() {
  inherited_deadline_ = std::min(inherited_deadline_, scheduler_.now() + kInheritedFlushTime);
  if (!settling_ && !stopping_) gate_.spawn(settle_bypass());
  while (settling_ && scheduler_.now() < inherited_deadline_)
    co_await log_.changed.wait_until(inherited_deadline_);
}

Task<Status> WriteBack::change(WriteOp change) {
  const Time deadline = scheduler_.now() + options_.timeout;
  Status status = Status::kOk;
  if (!passing_) {
    journal_.look_for_displacement();
    status = co_await admit(change, deadline);
  }
  if (status != Status::kOk) co_return status;
  if (passing_) co_return co_await bypass_.change(std::move(change));

  const Counted counted(appending_, log_.changed);
  admitted_work_ += work_of(change);
  if (change.condition != nullptr) status = co_await check_condition(*this, change);
  if (status != Status::kOk) co_return status;
  if (stopping_) co_return Status::kNotReady;
  const bool fua = change.fua;
  status = co_await log_.append(std::move(change), deadline);
  if (status != Status::kOk || !fua) co_return status;
  co_return co_await outlast_displacement(deadline);
}

// Ends well if the change may be appended, or passed on, right now.
Task<Status> WriteBack::admit(const WriteOp& change, Time deadline) {
  while (!passing_) {
    if (const Status status = refusal(change); status != Status::kOk) co_return status;
    const bool allowed = may_append();
    if (allowed && log_.listing.ready) break;
    if (scheduler_.now() >= deadline) co_return Status::kUnreachable;
    const Time next_look = std::min(deadline, scheduler_.now() + kAdmissionPoll);
    if (allowed) {
      const bool ready = co_await prepare_log(deadline);
      if (!ready) co_await scheduler_.sleep_until(next_look);
    } else {
      if (!retire_failed_) tending_.ask_within({});
      co_await log_.changed.wait_until(next_look);
    }
  }
  co_return Status::kOk;
}

Status WriteBack::refusal(const WriteOp& change) const {
  const DiskInfo* info = disk();
  if (info == nullptr || stopping_) return Status::kNotReady;
  if (!info->holds(change.extent)) return Status::kOutOfRange;
  if (info->read_only) return Status::kWriteProtected;
  return log_.stranded() ? Status::kMediumError : Status::kOk;
}

bool WriteBack::may_append() const {
  if (retiring_ || operator_busy_ || !journal_.usable() || is_misbound()) return false;
  if (enabled_) return log_.listing.stream || (options_.generation() && journal_.can_list(log_));
  // At half the pace of destaging, the backlog is gone after twice its own work.
  return log_.matters() && 2 * admitted_work_ < work_destaged(log_.records()) - work_before_drain_;
}

Task<bool> WriteBack::prepare_log(Time deadline) {
  const Counted counted(appending_, log_.changed);
  const Binding binding{*disk(), options_.generation().value_or(0)};
  co_return co_await journal_.begin(log_, binding, deadline);
}

void WriteBack::begin_draining() {
  admitted_work_ = 0;
  work_before_drain_ = work_destaged(log_.records());
}

}  // namespace splaygate::journal
