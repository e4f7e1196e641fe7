// Switching, stopping, and the operator's actions.

#include "base/text.h"
#include "blockcache/journal/write_back.h"

namespace splaygate::journal {
namespace {

constexpr Duration kRetireRetry = std::chrono::seconds(1);

}  // namespace

void WriteBack::enable() {
  if (!std::exchange(enabled_, true)) ++log_.shared().space.users;
  if (wants_records()) passing_ = false;
  log_.changed.notify();
}

void WriteBack::begin_disabling() {
  if (std::exchange(enabled_, false)) {
    --log_.shared().space.users;
    begin_draining();
  }
  log_.changed.notify();
}

Task<Status> WriteBack::disable(Time deadline) {
  begin_disabling();
  while (!passing_) {
    if (enabled_) co_return Status::kFailed;
    if (stopped_ || (log_.matters() && is_offline())) co_return Status::kNotReady;
    if (scheduler_.now() >= deadline) co_return Status::kUnreachable;
    co_await log_.changed.wait_until(deadline);
  }
  co_return Status::kOk;
}

Task<> WriteBack::watch() {
  while (!stopped_) {
    if (is_spent() && !tending_.running() && !retire_failed_) tending_.ask_within({});
    co_await log_.changed.wait();
  }
}

// Whether the log is empty, and is to take no more records as it is.
bool WriteBack::is_spent() const {
  if (passing_ || operator_busy_ || appending_ > 0 || log_.matters() || log_.appending()) return false;
  return !wants_records() || is_misbound();
}

// Nothing is passed on while a restart could still replay older records over it.
Task<bool> WriteBack::tend() {
  retire_failed_ = false;
  if (!is_spent()) co_return true;
  if (log_.listing.stream) {
    retiring_ = true;
    const bool retired = co_await journal_.retire(log_, scheduler_.now() + options_.timeout);
    retiring_ = false;
    retire_failed_ = !retired;
    if (!retired) {
      tending_.ask_within(kRetireRetry);
      co_return false;
    }
  }
  passing_ = !wants_records();
  log_.changed.notify();
  co_return true;
}

Task<Status> WriteBack::destaged(Sequence mark, Time deadline) {
  const Sequence given_up = log_.given_up();
  while (destager_.settled() < mark) {
    if (stopped_ || is_offline()) co_return Status::kNotReady;
    if (log_.stranded() && mark > log_.records().synced()) co_return Status::kMediumError;
    if (scheduler_.now() >= deadline) co_return Status::kUnreachable;
    co_await log_.changed.wait_until(deadline);
    if (log_.given_up() != given_up) co_return Status::kWritesLost;
  }
  co_return Status::kOk;
}

Task<Result<Loss>> WriteBack::salvage(Time deadline) {
  if (operator_busy_) co_return Failure{"a salvage is under way"};
  if (!log_.fault() && !log_.stranded()) {
    const bool misbound = log_.matters() && is_misbound();
    co_return Failure{misbound ? problem() : "its journal is not damaged, so there is nothing to salvage"};
  }
  if (log_.listing.lost || !log_.listing.stream) co_return Failure{"nothing can be salvaged: " + problem()};

  operator_busy_ = true;
  const Records& records = log_.records();
  const uint64_t destaged_before = records.destaged_bytes();
  log_.begin_salvage();
  const auto has_work = [&] { return records.destaged() < log_.destage_limit(); };
  while (has_work() && !stopped_ && !is_misbound() && scheduler_.now() < deadline)
    co_await log_.changed.wait_until(deadline);
  operator_busy_ = false;
  if (has_work() && is_misbound()) co_return Failure{describe_misbinding()};
  if (has_work()) co_return Failure{"the intact records are not all destaged yet; splaygate goes on trying"};

  Loss loss;
  loss.salvaged_bytes = records.destaged_bytes() - destaged_before;
  loss.summary = fmt::format(
      "destaged {}. The last {} records or more cannot be, and are kept; to give them up and go on, run "
      "'splayctl volume salvage {} --discard'",
      format_size(loss.salvaged_bytes), log_.known_end() - records.destaged(), log_.volume());
  co_return loss;
}

Task<Result<Loss>> WriteBack::discard(Time deadline) {
  if (operator_busy_) co_return Failure{"a salvage is under way"};
  if (!log_.matters()) co_return Loss{.summary = "it has no dirty data, so nothing was given up"};
  operator_busy_ = true;
  destager_.set_paused(true);
  const auto is_busy = [&] { return log_.destaging || log_.appending() || appending_ > 0 || retiring_; };
  while (is_busy() && scheduler_.now() < deadline) co_await log_.changed.wait_until(deadline);
  Result<Loss> loss = Failure{"writes are still under way; nothing was given up, so try again"};
  if (!is_busy()) loss = co_await journal_.give_up(log_, scheduler_.now() + options_.timeout);
  operator_busy_ = false;
  destager_.set_paused(false);
  if (loss) report_stale(kWholeVolume);
  co_return loss;
}

Task<bool> WriteBack::stop(Time deadline) {
  stopping_ = true;
  if (bypass_.owes_flush() && !settling_) gate_.spawn(settle_bypass());
  log_.changed.notify();
  const Time medium_deadline = std::max(deadline, scheduler_.now() + options_.timeout);
  while (appending_ > 0 && scheduler_.now() < deadline) co_await log_.changed.wait_until(deadline);
  co_await log_.sync(medium_deadline);
  const auto can_drain = [&] { return log_.records().destaged() < log_.destage_limit() && !is_offline(); };
  while ((can_drain() || settling_) && scheduler_.now() < deadline)
    co_await log_.changed.wait_until(deadline);
  destager_.stop();
  co_await tending_.run(std::max(deadline, scheduler_.now() + options_.timeout));
  tending_.stop();
  stopped_ = true;
  log_.changed.notify();
  if (log_.matters() && journal_.look_for_displacement()) co_return false;
  co_return !log_.fault() && log_.records().synced() == log_.records().written() && !bypass_.owes_flush();
}

Task<> WriteBack::settle_bypass() {
  settling_ = true;
  co_await bypass_.settle();
  settling_ = false;
  log_.changed.notify();
}

Task<> WriteBack::drained() {
  co_await destager_.drained();
  co_await gate_.drained();
}

WriteBack::Figures WriteBack::figures() const {
  const Records& records = log_.records();
  Figures figures;
  figures.dirty_bytes = records.dirty_bytes();
  figures.dirty_records = records.written() - records.destaged();
  if (figures.dirty_records > 0) figures.oldest_age = scheduler_.now() - records[records.destaged()].since;
  figures.destaged_bytes = records.destaged_bytes();
  figures.journal_bytes = log_.held_bytes();
  return figures;
}

std::string WriteBack::problem() const {
  if (log_.fault()) return log_.fault()->reason;
  if (log_.matters() && is_misbound()) return describe_misbinding();
  if (log_.stranded()) {
    return fmt::format(
        "{0}. Or run 'splayctl volume salvage {1}', and then give up the writes that were not synced with "
        "'splayctl volume salvage {1} --discard'",
        journal_.problem(), log_.volume());
  }
  if (passing_ && !enabled_) return {};
  if (const std::string text = journal_.problem(); !text.empty())
    return passing_ ? "it writes through: " + text : joined_problems(text, destager_.problem());
  if (!journal_.can_list(log_))
    return fmt::format("the journal takes {} volumes, with names of up to {} bytes", kMaxVolumes,
                       kMaxNameBytes);
  if (!options_.generation()) return "it waits to learn its owner's generation";
  return destager_.problem();
}

}  // namespace splaygate::journal
