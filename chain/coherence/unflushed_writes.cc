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

bool UnflushedWrites::is_owner() const {
  return volume_.home() ? volume_.is_owner() : volume_.source().is_owner();
}

// A change counts by its range, which it may take to read back.
std::optional<Grant> UnflushedWrites::reserve(const WriteOp& change) {
  // A mirror that takes over could not send it again.
  if (!volume_.options().mirror.empty()) return std::nullopt;
  if (change.fua || is_shared_ || change.extent.length > kMaxTransferBytes) return std::nullopt;
  std::optional<Grant> memory = memory_.try_take(change.extent.length + kKeptWriteOverhead);
  if (!memory) flush_soon();
  return memory;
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
  const uint64_t write_token = is_owner() ? 0 : done.write_token;
  is_shared_ = !is_owner() && write_token == 0;
  if (change.fua) note_durable(change.extent);
  if (!memory || is_shared_ || source.disk() == nullptr) return change.fua;
  if (any() && (volume_.roles() != roles_ || write_token != write_token_)) return false;

  disk_ = *source.disk();
  log_id_ = source.version().log_id;
  roles_ = volume_.roles();
  write_token_ = write_token;
  unanswered_.supersede(change.extent);
  kept_.add(change.part(change.extent), std::move(*memory));
  if (gate_.empty()) gate_.spawn(run());
  if (memory_.held() >= kFlushAboveBytes) changed_.notify();
  return true;
}

// After a restart of the home, another node's later write would look like a loss.
void UnflushedWrites::on_overwritten(Extent range) {
  if (kept_.overlaps(range)) flush_soon();
}

void UnflushedWrites::flush_soon() {
  urgent_ = true;
  changed_.notify();
}

Task<std::optional<Status>> UnflushedWrites::flush(Time deadline) {
  LeaseSource& source = volume_.source();
  const uint64_t log_id = source.version().log_id;
  if (flush_failures_seen_.log_id != log_id) flush_failures_seen_ = {log_id, source.earlier_flush_failures()};
  const Unflushed::Mark mark = kept_.mark();
  const Unflushed::Mark unanswered_mark = unanswered_.mark();
  Flush request;
  const Done done = co_await source.flush(std::move(request), deadline);
  if (!done.status || volume_.source().version().log_id != log_id) co_return std::nullopt;
  // The origin reports a loss to one flush, which may be another node's.
  const bool lost = done.flush_failures > flush_failures_seen_.change;
  flush_failures_seen_.change = std::max(flush_failures_seen_.change, done.flush_failures);
  if (lost) ++losses_;
  if (done.status != Status::kOk) co_return done.status;
  kept_.forget_up_to(mark);
  unanswered_.forget_up_to(unanswered_mark);
  co_return Status::kOk;
}

Task<> UnflushedWrites::run() {
  for (Time due = context_.now() + kFlushAfter; any() && !stopping_;) {
    const bool is_ready = volume_.source().current() && volume_.source().disk_vouched_for();
    const bool is_due = urgent_ || context_.now() >= due || memory_.held() >= kFlushAboveBytes;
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
  LeaseSource& source = volume_.source();
  const uint64_t term = source.term();
  const uint64_t log_id = source.version().log_id;
  if (source.disk() == nullptr || !source.disk()->is_still(disk_)) {
    forget_all();
    co_return lose();
  }
  // What is found in place afterwards is durable.
  Flush request;
  const Done flushed =
      co_await source.flush(std::move(request), context_.now() + volume_.options().cache.timeout);
  if (is_worth_repeating(flushed.status)) co_return;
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
  if (!kept_.overlaps(change.extent)) co_return Status::kOk;
  // A home raises its own generation to say that the origin was out of its hands.
  const Roles& roles = volume_.roles();
  const bool owns_still = is_owner() && roles.owner_generation == roles_.owner_generation &&
                          roles.founded == roles_.founded &&
                          (roles.generation == roles_.generation || roles.home != roles_.home);
  if (write_token_ != 0 || owns_still) {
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

void UnflushedWrites::forget_all() {
  for (const Extent range : kept_.forget_up_to(kept_.mark())) volume_.cached().invalidate(range);
  unanswered_.forget_up_to(unanswered_.mark());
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
  changed_.notify();
  if (any() && volume_.source().current() && is_settled()) co_await flush(context_.now() + kLastFlushTime);
  if (any())
    context_.log.warning(
        "volume {}: its home has not flushed the last writes; if that has lost power, check the file system",
        volume_.options().name);
}

}  // namespace splaygate::chain
