#include "chain/coherence/unflushed_writes.h"

#include "base/block/parallel.h"
#include "chain/coherence/coherent_volume.h"

namespace splaygate::chain {
namespace {

using namespace std::chrono_literals;

constexpr uint64_t kKeptWriteOverhead = 512;
constexpr uint64_t kFlushAboveBytes = 4 * kMiB;
constexpr Duration kFlushAfter = 1s;
constexpr Duration kRetryAfterFailure = 100ms;
constexpr Duration kLastFlushTime = 5s;
constexpr size_t kRestoredAtOnce = 64;

bool is_worth_repeating(std::optional<Status> status) {
  return !status || status == Status::kBusy || status == Status::kUnreachable ||
         status == Status::kNotReady || status == Status::kOriginBusy;
}

}  // namespace

UnflushedWrites::UnflushedWrites(CoherentVolume& volume)
    : volume_(volume),
      context_(volume.context()),
      memory_(context_.unflushed_memory),
      changed_(context_.scheduler),
      gate_(context_.scheduler) {}

bool UnflushedWrites::is_settled() const { return !any() || log_id_ == volume_.source().version().log_id; }

Task<std::optional<Grant>> UnflushedWrites::reserve(const WriteOp& change, Time deadline) {
  const uint64_t bytes = change.data.size() + kKeptWriteOverhead;
  if (std::optional<Grant> memory = memory_.try_take(bytes)) co_return memory;
  changed_.notify();
  co_return co_await memory_.take(bytes, deadline);
}

void UnflushedWrites::note_sent(const WriteOp& change) {
  if (kept_.overlaps(change.extent)) unanswered_.add(change.part(change.extent), {});
}

void UnflushedWrites::note_durable(Extent range) {
  kept_.supersede(range);
  unanswered_.supersede(range);
}

bool UnflushedWrites::note_written(const WriteOp& change, const Done& done, std::optional<Grant> memory) {
  const LeaseSource& source = volume_.source();
  const uint64_t owner_generation = source.is_owner() ? volume_.roles().owner_generation : 0;
  const uint64_t write_token = owner_generation != 0 ? 0 : done.write_token;
  is_shared_ = owner_generation == 0 && write_token == 0;
  if (change.fua) note_durable(change.extent);
  if (change.fua || !memory || is_shared_ || source.disk() == nullptr) return change.fua;
  if (any() && (owner_generation != owner_generation_ || write_token != write_token_)) return false;

  disk_ = *source.disk();
  log_id_ = source.version().log_id;
  owner_generation_ = owner_generation;
  write_token_ = write_token;
  unanswered_.supersede(change.extent);
  kept_.add(change.part(change.extent), std::move(*memory));
  if (gate_.empty()) gate_.spawn(run());
  if (memory_.held() >= kFlushAboveBytes || memory_.starved()) changed_.notify();
  return true;
}

// After a restart of the home, another node's later write would look like a loss.
void UnflushedWrites::on_overwritten(Extent range) {
  if (!kept_.overlaps(range)) return;
  urgent_ = true;
  changed_.notify();
}

Task<std::optional<Status>> UnflushedWrites::flush(Time deadline) {
  LeaseSource& source = volume_.source();
  const uint64_t log_id = source.version().log_id;
  if (flush_failures_seen_.log_id != log_id) flush_failures_seen_ = {log_id, source.earlier_flush_failures()};
  const Unflushed::Mark mark = kept_.mark();
  Flush request;
  const Done done = co_await source.flush(std::move(request), deadline);
  if (!done.status || volume_.source().version().log_id != log_id) co_return std::nullopt;
  // The origin reports a loss to one flush, which may be another node's.
  const bool lost = done.flush_failures > flush_failures_seen_.change;
  flush_failures_seen_.change = std::max(flush_failures_seen_.change, done.flush_failures);
  if (lost) ++losses_;
  if (done.status == Status::kOk) forget_up_to(mark);
  co_return done.status;
}

Task<> UnflushedWrites::run() {
  for (Time due = context_.now() + kFlushAfter; any() && !stopping_;) {
    const bool is_ready = volume_.source().current() && volume_.source().disk_vouched_for();
    const bool is_due =
        urgent_ || context_.now() >= due || memory_.held() >= kFlushAboveBytes || memory_.starved();
    if (is_ready && is_settled() && is_due) {
      urgent_ = false;
      const std::optional<Status> status = co_await flush(context_.now() + volume_.options().cache.timeout);
      due = context_.now() + kFlushAfter;
      if (status != Status::kOk) co_await context_.scheduler.sleep(kRetryAfterFailure);
      continue;
    }
    if (is_ready && !is_settled()) {
      co_await restore();
      if (is_settled()) continue;
    }
    if (any() && !stopping_)
      co_await changed_.wait_until(is_ready && is_settled() ? due : context_.now() + kRetryAfterFailure);
  }
}

Task<> UnflushedWrites::restore() {
  const LeaseSource& source = volume_.source();
  const uint64_t term = source.term();
  const uint64_t log_id = source.version().log_id;
  if (source.disk() == nullptr || !source.disk()->is_still(disk_)) {
    forget_all();
    co_return lose();
  }
  const std::vector<WriteOp> changes = kept_.changes();
  const Job job = [&](size_t i) { return restore_one(changes[i], term); };
  const Status status = co_await run_jobs(context_.scheduler, changes.size(), kRestoredAtOnce, job);
  if (status != Status::kOk || volume_.source().term() != term) co_return;
  log_id_ = log_id;
  urgent_ = true;
}

// Fails only if it is to be tried again.
Task<Status> UnflushedWrites::restore_one(WriteOp change, uint64_t term) {
  if (!volume_.source().current() || volume_.source().term() != term) co_return Status::kUnreachable;
  const Time deadline = context_.now() + volume_.options().cache.timeout;
  const bool is_owner = volume_.source().is_owner() && owner_generation_ == volume_.roles().owner_generation;
  if (is_owner || write_token_ != 0) {
    Write request = volume_.upstream().make_write(change);
    request.only_under = write_token_;
    const Done done = co_await volume_.pass_on(std::move(request), deadline);
    if (done.status == Status::kOk) co_return Status::kOk;
    if (is_worth_repeating(done.status)) co_return Status::kUnreachable;
  }
  const Status status = co_await compare_with_home(change, deadline);
  if (is_worth_repeating(status) || volume_.source().term() != term) co_return Status::kUnreachable;
  if (status != Status::kOk) {
    kept_.supersede(change.extent);
    lose();
  }
  co_return Status::kOk;
}

Task<Status> UnflushedWrites::compare_with_home(const WriteOp& change, Time deadline) {
  if (change.kind == WriteOp::Kind::kDiscard && !disk_.discard_zeroes) co_return Status::kOk;
  if (change.extent.length > kMaxTransferBytes) co_return Status::kMiscompare;
  Read request{{}, change.extent};
  const Data reply = co_await volume_.source().read(std::move(request), deadline, nullptr);
  if (reply.status != Status::kOk) co_return reply.status.value_or(Status::kUnreachable);
  if (size_of(reply.data) != change.extent.length) co_return Status::kFailed;
  const Slice found = flatten(reply.data);
  const auto is_in_place = [&](const WriteOp& write, Extent sector) {
    return write.extent.contains(sector) &&
           std::ranges::equal(contents_after(write.part(sector), sector.length).bytes(),
                              found.bytes().subspan(sector.offset - change.extent.offset, sector.length));
  };
  const std::vector<WriteOp> later = unanswered_.changes();
  for (uint64_t i = 0; i < change.extent.pieces(disk_.sector_bytes); ++i) {
    const Extent sector = change.extent.piece(i, disk_.sector_bytes);
    if (!is_in_place(change, sector) &&
        std::ranges::none_of(later, [&](const WriteOp& write) { return is_in_place(write, sector); }))
      co_return Status::kMiscompare;
  }
  co_return Status::kOk;
}

void UnflushedWrites::forget_up_to(Unflushed::Mark mark) {
  kept_.forget_up_to(mark);
  if (!any()) unanswered_.forget_up_to(unanswered_.mark());
}

void UnflushedWrites::lose() {
  if (std::exchange(reported_in_, volume_.source().version().log_id) != volume_.source().version().log_id)
    context_.log.error(
        "volume {}: its home has restarted, and may have lost writes that this node cannot safely send "
        "again; the next flush will fail",
        volume_.options().name);
  ++losses_;
}

Task<> UnflushedWrites::stop() {
  stopping_ = true;
  memory_.close();
  changed_.notify();
  if (any() && volume_.source().current() && is_settled()) co_await flush(context_.now() + kLastFlushTime);
}

}  // namespace splaygate::chain
