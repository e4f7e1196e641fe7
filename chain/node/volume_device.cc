// A chained volume as this node's initiators see it. What finds no way is tried again until the timeout.

#include "base/block/parallel.h"
#include "chain/node/volume.h"

namespace splaygate::chain {
namespace {

constexpr Duration kRetryPause = std::chrono::milliseconds(20);
constexpr Duration kAbortPoll = std::chrono::milliseconds(500);

Extent first_chunk(Extent range) {
  return range.first(Sites::kChunkBytes - range.offset % Sites::kChunkBytes);
}

}  // namespace

bool Volume::try_read(ReadRequest request, SliceList& out) {
  if (!may_export_ || !(source_->current() || source_->is_owner()) || has_overdue_copies() ||
      !context_.cache.read(local_cache_.id(), request.range, out))
    return false;
  read_router_.note_request(request.range);
  ++counts_.hits;
  counts_.hit_bytes += request.range.length;
  return true;
}

Task<Status> Volume::read(ReadRequest request, SliceList& out) {
  if (disk() == nullptr) co_return Status::kNotReady;
  if (try_read(request, out)) co_return Status::kOk;
  ++counts_.misses;
  co_return co_await read_chunks(request.range, out, counts_);
}

Task<Status> Volume::load(Extent range) {
  SliceList data;
  Counts uncounted;
  co_return co_await read_chunks(range, data, uncounted);
}

// In a site, each chunk can have another keeper.
Task<Status> Volume::read_chunks(Extent range, SliceList& out, Counts& counts) {
  const Time deadline = context_.now() + options_.timeout;
  if (!context_.sites.has_partners()) co_return co_await read_chunk(range, deadline, out, counts);
  std::list<SliceList> parts;
  Parallel chunks(context_.scheduler);
  for (; !range.empty(); range = range.from(first_chunk(range).end())) {
    chunks.start(read_chunk(first_chunk(range), deadline, parts.emplace_back(), counts));
  }
  const Status status = co_await chunks.finish();
  for (SliceList& part : parts) std::move(part.begin(), part.end(), std::back_inserter(out));
  co_return status;
}

Task<Status> Volume::read_chunk(Extent range, Time deadline, SliceList& out, Counts& counts) {
  while (true) {
    // An owner serves from its disk tier without a lease too.
    const bool cut_off = source_->is_owner() && !source_->current() && disk() != nullptr;
    Status turn = Status::kOk;
    if (!cut_off || !local_cache_.reads().has_locally(range)) turn = co_await await_turn(deadline);
    if (turn != Status::kOk) co_return turn;
    if (has_overdue_copies()) {
      const std::shared_ptr<Home> home = home_;
      co_await home->expiry().catch_up();
      continue;
    }
    if (!disk()->holds(range)) co_return Status::kOutOfRange;
    Requester self{.deadline = deadline};
    ReadRouter::Found found = co_await read_router_.read(range, std::move(self));
    if (found.reply.status != Status::kUnreachable && found.reply.status != Status::kBusy) {
      counts.hit_bytes += found.hit_bytes;
      counts.shared_fetches += found.shared_fetches;
      std::move(found.reply.data.begin(), found.reply.data.end(), std::back_inserter(out));
      co_return *found.reply.status;
    }
    co_await context_.scheduler.sleep(kRetryPause);
  }
}

void Volume::prefetch(Extent range, const std::shared_ptr<blockcache::PrefetchHandle>& prefetch_handle) {
  if (!source_->current() || !source_->disk_vouched_for() || disk() == nullptr || !disk()->holds(range))
    return;
  while (!range.empty()) {
    const Extent part = context_.sites.has_partners() ? first_chunk(range) : range;
    read_router_.prefetch(part, prefetch_handle);
    range = range.from(part.end());
  }
}

template <class Attempt>
Task<Status> Volume::persist(Attempt attempt) {
  if (disk() == nullptr) co_return Status::kNotReady;
  const DiskInfo meant = *disk();
  const Time deadline = context_.now() + options_.timeout;
  while (true) {
    const Status turn = co_await await_turn(deadline);
    if (turn != Status::kOk) co_return turn;
    if (!has_disk(meant)) co_return Status::kNotReady;
    const std::optional<Status> status = co_await attempt(deadline);
    if (status == Status::kBusy) {
      co_await context_.scheduler.sleep(kRetryPause);
    } else if (status) {
      co_return *status;
    }
  }
}

Task<Status> Volume::change(WriteOp change) {
  if (local_cache_.reads().has_disk_cache())
    co_await local_cache_.reads().await_disk_cache(change.data.size());
  bool unanswered = false;
  const auto attempt = [&](Time deadline) -> Task<std::optional<Status>> {
    // The first attempt is fenced by now. If it landed, a second comparison would fail.
    if (unanswered && change.condition != nullptr) co_return Status::kUnreachable;
    Write request{{}, context_.options.node, {source_->fencing_token(), ++last_write_}, change};
    const Done done =
        co_await write_through(std::move(request), admission_for_write(change.extent, {}), deadline, nullptr);
    unanswered = !done.status;
    co_return done.status;
  };
  const Status status = co_await persist(attempt);
  if (status == Status::kUnsupported &&
      (change.kind == WriteOp::Kind::kFill || change.kind == WriteOp::Kind::kZero))
    co_return co_await write_out(context_.scheduler, *this, std::move(change));
  // An owner would go on serving the old data, although the write may have landed.
  if (status != Status::kOk && status != Status::kMiscompare) local_cache_.invalidate(change.extent);
  if (status == Status::kOk && !change.fua) ++writes_acknowledged_;
  co_return status;
}

Task<Status> Volume::destage(std::vector<Epoch> epochs) {
  if (disk() == nullptr) co_return Status::kNotReady;
  const DiskInfo meant = *disk();
  const auto attempt = [&](Time deadline) -> Task<std::optional<Status>> {
    Destage request{{}, context_.options.node, {source_->fencing_token(), last_write_ + 1}, epochs, meant};
    last_write_ += Destage::kMaxChanges;
    const Done done = co_await destage_through(std::move(request), deadline, nullptr);
    co_return done.status;
  };
  const Status status = co_await persist(attempt);
  if (status == Status::kUnsupported) co_return co_await destage_as_writes(std::move(epochs), meant);
  if (status == Status::kOk) co_return status;
  for (const Epoch& epoch : epochs) {
    for (const WriteOp& change : epoch) local_cache_.invalidate(change.extent);
  }
  co_return status;
}

// For a path with a node of an earlier release.
Task<Status> Volume::destage_as_writes(std::vector<Epoch> epochs, DiskInfo meant) {
  for (Epoch& epoch : epochs) {
    std::vector<Epoch> one;
    one.push_back(std::move(epoch));
    const Status status = co_await apply_epochs(context_.scheduler, *this, std::move(one));
    if (status != Status::kOk) co_return status;
    if (!has_disk(meant)) co_return Status::kNotReady;
  }
  co_return Status::kOk;
}

Task<Status> Volume::refresh() {
  const Time deadline = context_.now() + options_.timeout;
  while (true) {
    const bool current = co_await await_online(deadline);
    if (!current || context_.now() >= deadline) co_return Status::kUnreachable;
    Refresh request;
    const Done done = co_await refresh_through(std::move(request), deadline, nullptr);
    if (done.status) co_return *done.status;
  }
}

Task<Status> Volume::inspect(Extent range, Inspect::Question question, Allocation& out) {
  return persist([this, range, question, &out](Time deadline) -> Task<std::optional<Status>> {
    Inspect request{{}, range, question};
    const Inspected reply = co_await source_->inspect(std::move(request), deadline);
    out = reply.allocation;
    co_return reply.status;
  });
}

Task<Status> Volume::allocation(Extent range, Allocation& out) {
  const Status status = co_await inspect(range, Inspect::Question::kAllocation, out);
  if (status != Status::kOk || disk() == nullptr || out.bytes > range.length ||
      !disk()->holds({range.offset, out.bytes}))
    out = {range.length, true};
  co_return status == Status::kUnsupported ? Status::kOk : status;
}

Task<Status> Volume::verify(Extent range) {
  Allocation unused;
  const Status status = co_await inspect(range, Inspect::Question::kReadable, unused);
  if (status == Status::kUnsupported) co_return co_await Device::verify(range);
  co_return status;
}

Task<Status> Volume::flush() {
  const Time deadline = context_.now() + options_.timeout;
  const uint64_t covered = writes_acknowledged_;
  while (true) {
    const Status turn = co_await await_turn(deadline);
    if (turn != Status::kOk) co_return turn;
    const uint64_t log_id = source_->version().log_id;
    if (flush_failures_seen_.log_id != log_id)
      flush_failures_seen_ = {log_id, source_->earlier_flush_failures()};
    const uint64_t seen = flush_failures_seen_.change;
    Flush request;
    const Done done = co_await source_->flush(std::move(request), deadline);
    if (!done.status) continue;
    if (done.flush_failures > seen) {
      if (flush_failures_seen_.log_id == log_id) flush_failures_seen_.change = done.flush_failures;
      co_return Status::kWritesLost;
    }
    if (done.status == Status::kOk) writes_flushed_ = std::max(writes_flushed_, covered);
    co_return *done.status;
  }
}

// Yields kOk once the source is current, and its disk is the one that this node exports.
Task<Status> Volume::await_turn(Time deadline) {
  for (const uint64_t aborts = aborts_; disk() != nullptr;) {
    if (aborts != aborts_) co_return Status::kUnreachable;
    const Time next_look = std::min(deadline, context_.now() + kAbortPoll);
    const bool current = co_await await_online(next_look);
    if (!current && context_.now() >= next_look && context_.now() < deadline) continue;
    if (!current || context_.now() >= deadline) co_return Status::kUnreachable;
    if (source_->disk_vouched_for() && disk() != nullptr) co_return Status::kOk;
    co_await context_.scheduler.sleep(kRetryPause);
  }
  co_return Status::kNotReady;
}

}  // namespace splaygate::chain
