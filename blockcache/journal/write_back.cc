#include "blockcache/journal/write_back.h"

#include "base/text.h"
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

constexpr Duration kRetireRetry = std::chrono::seconds(1);

}  // namespace

WriteBack::WriteBack(Journal& journal, Device& next, Options options)
    : Stage(next),
      journal_(journal),
      log_(journal.log_of(options.volume)),
      scheduler_(log_.shared().scheduler),
      options_(std::move(options)),
      binding_(log_, next, std::move(options_.generation)),
      bypass_(scheduler_, next),
      destager_(
          log_, bypass_, std::move(options_.apply), std::move(options_.read_back),
          [this] { return standby_ ? nullptr : binding_.target(); }, options_.order),
      salvager_(journal, log_, destager_, binding_, *this, options_.timeout),
      tending_(scheduler_, [this] { return tend(); }),
      settling_(scheduler_),
      gate_(scheduler_) {
  if (options_.enabled) ++log_.shared().space.users;
  log_.in_use = true;
  if (is_spent() && !log_.listing.stream) phase_ = Phase::kPassing;
  begin_draining();
  binding_.follow_disk();
  gate_.spawn(watch());
}

WriteBack::~WriteBack() {
  log_.in_use = false;
  if (options_.enabled) --log_.shared().space.users;
}

bool WriteBack::try_read(ReadRequest request, SliceList& out) {
  if (log_.matters() && (log_.records().dirty().overlaps(request.range) || is_offline())) return false;
  return next().try_read(request, out);
}

bool WriteBack::is_local(Extent range, bool to_write) {
  return to_write ? options_.enabled && !passes_on() : is_local_through(log_, next(), range);
}

Task<Status> WriteBack::read(ReadRequest request, SliceList& out) {
  if (log_.matters() && disk() == nullptr) co_return Status::kNotReady;
  if (!log_.records().dirty().overlaps(request.range)) co_return co_await next().read(request, out);
  const Status status =
      co_await read_through(log_, next(), request, scheduler_.now() + options_.timeout, out);
  // Its records have made way for a copy, which may not be complete.
  co_return standby_ ? Status::kNotReady : status;
}

Task<Status> WriteBack::allocation(Extent range, Allocation& out) {
  if (disk() == nullptr) co_return Status::kNotReady;
  co_return co_await allocation_through(log_, next(), range, out);
}

Task<Status> WriteBack::verify(Extent range) {
  if (disk() == nullptr) co_return Status::kNotReady;
  co_return co_await verify_through(log_, next(), range, options_.timeout);
}

void WriteBack::on_disk_changed() {
  binding_.follow_disk();
  log_.changed.notify();
  report_disk_changed();
}

Task<Status> WriteBack::flush() {
  if (passes_on()) co_return co_await bypass_.flush();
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
  if (settling_.empty() && !is_stopping()) settling_.spawn(settle_bypass());
  while (!settling_.empty() && scheduler_.now() < inherited_deadline_)
    co_await log_.changed.wait_until(inherited_deadline_);
}

Task<Status> WriteBack::change(WriteOp change) {
  const Time deadline = scheduler_.now() + options_.timeout;
  Status status = Status::kOk;
  if (!passes_on()) journal_.look_for_displacement();
  if (!passes_on() || log_.is_held()) status = co_await admit(change, deadline);
  if (status != Status::kOk) co_return status;
  if (passes_on()) co_return co_await bypass_.change(std::move(change));

  const Counted counted(appending_, log_.changed);
  admitted_work_ += work_of(change);
  if (change.condition != nullptr) status = co_await check_condition(*this, change);
  if (status != Status::kOk) co_return status;
  if (is_stopping()) co_return Status::kNotReady;
  const bool fua = change.fua;
  status = co_await log_.append(std::move(change), deadline, options_.timeout);
  if (status != Status::kOk || !fua) co_return status;
  co_return co_await outlast_displacement(deadline);
}

// Ends well if the change may be appended, or passed on, right now.
Task<Status> WriteBack::admit(const WriteOp& change, Time deadline) {
  while (!passes_on() || log_.is_held()) {
    if (const Status status = refusal(change); status != Status::kOk) co_return status;
    const bool allowed = !passes_on() && may_append();
    if (allowed && log_.listing.ready) break;
    if (scheduler_.now() >= deadline) co_return Status::kUnreachable;
    const Time next_look = std::min(deadline, scheduler_.now() + kAdmissionPoll);
    if (allowed) {
      const bool ready = co_await prepare_log(deadline);
      if (!ready) co_await scheduler_.sleep_until(next_look);
    } else {
      if (phase_ != Phase::kRetrying && !passes_on()) tending_.ask_within({});
      ++admitting_;
      co_await log_.changed.wait_until(next_look);
      --admitting_;
    }
  }
  co_return Status::kOk;
}

Status WriteBack::refusal(const WriteOp& change) const {
  const DiskInfo* info = disk();
  if (info == nullptr || is_stopping() || standby_) return Status::kNotReady;
  if (!info->holds(change.extent)) return Status::kOutOfRange;
  if (info->read_only) return Status::kWriteProtected;
  return log_.stranded() ? Status::kMediumError : Status::kOk;
}

bool WriteBack::may_append() const {
  if (phase_ == Phase::kRetiring || salvager_.is_busy() || !journal_.usable() || binding_.is_misbound())
    return false;
  if (options_.enabled) return log_.listing.stream || (binding_.generation() && journal_.can_list(log_));
  // At half the pace of destaging, the backlog is gone after twice its own work.
  return log_.matters() && 2 * admitted_work_ < work_destaged(log_.records()) - work_before_drain_;
}

Task<bool> WriteBack::prepare_log(Time deadline) {
  const Counted counted(appending_, log_.changed);
  const Binding binding{*disk(), binding_.generation().value_or(0)};
  co_return co_await journal_.begin(log_, binding, deadline);
}

void WriteBack::begin_draining() {
  admitted_work_ = 0;
  work_before_drain_ = work_destaged(log_.records());
}

void WriteBack::enable() {
  if (!std::exchange(options_.enabled, true)) ++log_.shared().space.users;
  if (wants_records() && passes_on()) phase_ = Phase::kJournaling;
  log_.changed.notify();
}

void WriteBack::begin_disabling() {
  if (std::exchange(options_.enabled, false)) {
    --log_.shared().space.users;
    begin_draining();
  }
  log_.changed.notify();
}

void WriteBack::set_standby(bool standby) {
  if (std::exchange(standby_, standby) == standby) return;
  if (!standby) {
    if (passes_on()) phase_ = Phase::kJournaling;
    destager_.inherit_records();
    begin_draining();
  }
  log_.changed.notify();
}

Task<Status> WriteBack::disable(Time deadline) {
  begin_disabling();
  while (!passes_on()) {
    if (options_.enabled) co_return Status::kFailed;
    if (has_stopped() || (log_.matters() && is_offline())) co_return Status::kNotReady;
    if (scheduler_.now() >= deadline) co_return Status::kUnreachable;
    co_await log_.changed.wait_until(deadline);
  }
  co_return Status::kOk;
}

Task<> WriteBack::watch() {
  while (!has_stopped()) {
    if (is_spent() && !tending_.running() && phase_ != Phase::kRetrying) tending_.ask_within({});
    co_await log_.changed.wait();
  }
}

// Whether the log is empty, and is to take no more records as it is.
bool WriteBack::is_spent() const {
  if (passes_on() || standby_ || salvager_.is_busy() || appending_ > 0 || log_.matters() || log_.appending())
    return false;
  // The replica would replay its records over what is passed on.
  if (log_.replica() && log_.replica()->released < log_.records().written()) return false;
  return !wants_records() || binding_.is_misbound();
}

// Nothing is passed on while a restart could still replay older records over it.
Task<bool> WriteBack::tend() {
  if (phase_ == Phase::kRetrying) phase_ = Phase::kJournaling;
  if (!is_spent()) co_return true;
  if (log_.listing.stream) {
    phase_ = Phase::kRetiring;
    const bool retired = co_await journal_.retire(log_, scheduler_.now() + options_.timeout);
    if (!retired) {
      phase_ = Phase::kRetrying;
      tending_.ask_within(kRetireRetry);
      co_return false;
    }
  }
  phase_ = wants_records() ? Phase::kJournaling : Phase::kPassing;
  log_.changed.notify();
  co_return true;
}

Task<Status> WriteBack::destaged(Sequence mark, Time deadline) {
  const Sequence given_up = log_.given_up();
  while (destager_.settled() < mark) {
    if (has_stopped() || is_offline()) co_return Status::kNotReady;
    if (log_.stranded() && mark > log_.records().synced()) co_return Status::kMediumError;
    if (scheduler_.now() >= deadline) co_return Status::kUnreachable;
    co_await log_.changed.wait_until(deadline);
    if (log_.given_up() != given_up) co_return Status::kWritesLost;
  }
  co_return Status::kOk;
}

Task<bool> WriteBack::stop(Time deadline) {
  if (!has_stopped()) life_ = Life::kStopping;
  if (bypass_.owes_flush() && settling_.empty()) settling_.spawn(settle_bypass());
  log_.changed.notify();
  const Time medium_deadline = std::max(deadline, scheduler_.now() + options_.timeout);
  while (appending_ > 0 && scheduler_.now() < deadline) co_await log_.changed.wait_until(deadline);
  co_await log_.sync_here(medium_deadline);
  const auto can_drain = [&] { return log_.records().destaged() < log_.destage_limit() && !is_offline(); };
  while ((can_drain() || !settling_.empty()) && scheduler_.now() < deadline)
    co_await log_.changed.wait_until(deadline);
  destager_.stop();
  co_await tending_.run(std::max(deadline, scheduler_.now() + options_.timeout));
  tending_.stop();
  life_ = Life::kStopped;
  log_.changed.notify();
  if (log_.matters() && journal_.look_for_displacement()) co_return false;
  co_return !log_.fault() && log_.records().synced() == log_.records().written() && !bypass_.owes_flush();
}

Task<> WriteBack::settle_bypass() {
  co_await bypass_.settle();
  log_.changed.notify();
}

Task<> WriteBack::drained() {
  co_await destager_.drained();
  co_await settling_.drained();
  co_await gate_.drained();
}

WriteBack::Figures WriteBack::figures() const {
  const Records& records = log_.records();
  Figures figures;
  figures.dirty_bytes = records.dirty_bytes();
  figures.dirty_blanked_bytes = records.dirty_blanked_bytes();
  figures.dirty_records = records.written() - records.destaged();
  if (figures.dirty_records > 0) figures.oldest_age = scheduler_.now() - records[records.destaged()].since;
  figures.destaged_bytes = records.destaged_bytes();
  figures.journal_bytes = log_.held_bytes();
  return figures;
}

std::string WriteBack::problem() const {
  if (log_.fault()) return log_.fault()->reason;
  if (standby_) return journal_.problem();
  if (log_.matters() && binding_.is_misbound()) return binding_.describe_misbinding();
  if (log_.stranded()) {
    return fmt::format(
        "{0}. Or run 'splayctl volume salvage {1}', and then give up the writes that were not synced with "
        "'splayctl volume salvage {1} --discard'",
        journal_.problem(), log_.volume());
  }
  if (passes_on() && !options_.enabled) return {};
  if (const std::string text = journal_.problem(); !text.empty())
    return passes_on() ? "it writes through: " + text : joined_problems(text, destager_.problem());
  if (!journal_.can_list(log_))
    return fmt::format("the journal takes {} volumes, with names of up to {} bytes", kMaxVolumes,
                       kMaxNameBytes);
  if (!binding_.generation()) return "it waits to learn its owner's generation";
  return destager_.problem();
}

}  // namespace splaygate::journal
