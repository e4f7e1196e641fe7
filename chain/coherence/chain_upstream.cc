#include "chain/coherence/chain_upstream.h"

#include "chain/coherence/coherent_volume.h"
#include "chain/protocol/rules.h"

namespace splaygate::chain {
namespace {

constexpr Duration kRetryPause = std::chrono::milliseconds(20);
// A command waits at most this long while a home that has restarted is sent the unflushed writes.
constexpr int kTimeoutsForResending = 10;
constexpr Duration kAbortPoll = std::chrono::milliseconds(500);

}  // namespace

ChainUpstream::ChainUpstream(CoherentVolume& volume)
    : volume_(volume), context_(volume.context()), unflushed_(volume) {}

LeaseSource& ChainUpstream::source() const { return volume_.source(); }
const DiskInfo* ChainUpstream::disk() const { return source().disk(); }
bool ChainUpstream::may_export() const { return volume_.may_export(); }
std::string ChainUpstream::problem() const { return volume_.problem(); }
Time ChainUpstream::last_progress() const { return source().last_progress(); }
Time ChainUpstream::deadline() const { return context_.now() + volume_.options().cache.timeout; }
bool ChainUpstream::has_overdue_copies() const {
  return volume_.home() && volume_.home()->expiry().overdue();
}
bool ChainUpstream::allows_prefetching() const { return source().current() && source().disk_vouched_for(); }
void ChainUpstream::note_stored(Extent range) { volume_.note_held(range); }

bool ChainUpstream::allows_hits() const {
  return may_export() && (source().current() || source().is_owner()) && !has_overdue_copies() &&
         unflushed_.is_settled();
}

void ChainUpstream::note_read(Extent range) {
  if (context_.rates != nullptr) context_.rates->note(volume_.cached().id(), range.offset, context_.now());
}

// In a site, each chunk can have another keeper.
Extent ChainUpstream::first_chunk(Extent range) const {
  return context_.sites.has_partners() ? range.first(Sites::kChunkBytes - range.offset % Sites::kChunkBytes)
                                       : range;
}

Task<Status> ChainUpstream::await_readable(ReadRequest request, Time deadline) {
  const Extent range = request.range;
  while (volume_.parent_session().may_soon_own()) co_await context_.scheduler.sleep(kRetryPause);
  while (true) {
    // An owner serves from its disk tier without a lease too.
    const bool is_alone = !source().current() || (source().is_owner() && !source().disk_vouched_for());
    if (is_alone && allows_hits() && disk() != nullptr && volume_.cached().has_locally(range))
      co_return Status::kOk;
    Status status = co_await await_turn(deadline);
    if (status != Status::kOk) co_return status;
    if (has_overdue_copies()) {
      const std::shared_ptr<Home> home = volume_.home();
      co_await home->expiry().catch_up();
      continue;
    }
    if (!volume_.cached().is_doubted(range)) co_return Status::kOk;
    status = co_await volume_.revalidator().revalidate(range, deadline);
    if (status != Status::kOk && status != Status::kBusy) co_return status;
    if (status == Status::kBusy) co_await context_.scheduler.sleep(kRetryPause);
  }
}

void ChainUpstream::revalidate_for(const blockcache::Miss& prefetch) {
  volume_.revalidator().revalidate_for(prefetch);
}

// The home notes what is to expire only when that is read.
Task<bool> ChainUpstream::register_copy(Extent range) {
  if (!allows_prefetching() || !unflushed_.is_settled() ||
      (source().ageing() && source().ageing()->kind != 0))
    co_return false;
  Claim request{{}, range};
  const Claimed claimed = co_await source().claim(std::move(request));
  co_return claimed.status == Status::kOk;
}

bool ChainUpstream::needs_secured_changes() const {
  return !volume_.is_guarded() && !volume_.home() && (volume_.is_owner() || source().is_owner()) &&
         keeps(Rule::kSecureAnOwnersChanges);
}

blockcache::RoutePtr ChainUpstream::route(Time deadline) {
  return volume_.read_router().route_for({.deadline = deadline});
}

// Yields kOk once the source is current, has the disk that this node exports, and has this node's writes.
Task<Status> ChainUpstream::await_turn(Time deadline) {
  const Duration timeout = volume_.options().cache.timeout;
  const Time latest = context_.now() + kTimeoutsForResending * timeout;
  for (const uint64_t aborts = aborts_; exported_disk() != nullptr;) {
    if (aborts != aborts_) co_return Status::kUnreachable;
    if (!unflushed_.is_settled()) deadline = std::max(deadline, std::min(last_progress() + timeout, latest));
    const Time next_look = std::min(deadline, context_.now() + kAbortPoll);
    const bool current = co_await volume_.await_online(next_look);
    if (!current && context_.now() >= next_look && context_.now() < deadline) continue;
    if (!current || context_.now() >= deadline) co_return Status::kUnreachable;
    if (source().disk_vouched_for() && unflushed_.is_settled() && exported_disk() != nullptr)
      co_return Status::kOk;
    co_await context_.scheduler.sleep(kRetryPause);
  }
  co_return Status::kNotReady;
}

template <class Attempt>
Task<Status> ChainUpstream::persist(Attempt attempt) {
  if (exported_disk() == nullptr) co_return Status::kNotReady;
  const DiskInfo meant = *exported_disk();
  RetryDeadline deadline(context_.now(), volume_.options().cache.timeout);
  for (;; deadline.follow_progress(context_.now(), last_progress())) {
    const Status turn = co_await await_turn(deadline.at());
    if (turn != Status::kOk) co_return turn;
    if (!volume_.cached().has_disk(meant)) co_return Status::kNotReady;
    const std::optional<Status> status = co_await attempt(deadline.at());
    if (status == Status::kBusy) {
      co_await context_.scheduler.sleep(kRetryPause);
    } else if (status) {
      co_return *status;
    }
  }
}

Write ChainUpstream::make_write(WriteOp change) {
  return {{}, context_.options.node, {source().fencing_token(), ++last_write_}, std::move(change)};
}

// No status means that it is to be tried again.
Task<std::optional<Status>> ChainUpstream::try_change(WriteOp change, Time deadline, bool& was_sent) {
  // The first attempt is fenced by now. If it landed, a second comparison would fail.
  if (was_sent && change.condition != nullptr) co_return Status::kUnreachable;
  // A home that cannot lose its role before it has flushed leaves the keeping to its origin.
  const bool keeps = !volume_.home() || is_contested(volume_.options(), volume_.stored());
  std::optional<Grant> memory = keeps ? unflushed_.reserve(change) : std::nullopt;
  if (keeps && !memory && change.kind == WriteOp::Kind::kWrite) change.fua = true;

  unflushed_.note_sent(change);
  Write request = make_write(change);
  const Done done = co_await volume_.pass_on(std::move(request), deadline);
  was_sent = done.status != Status::kBusy;
  if (done.status != Status::kOk) co_return done.status;
  if (keeps && unflushed_.note_written(change, done, std::move(memory))) co_return Status::kOk;

  std::optional<Status> status = Status::kOk;
  const uint64_t losses = unflushed_.losses();
  deadline = std::max(deadline, last_progress() + volume_.options().cache.timeout);
  if (keeps || unflushed_.any()) status = co_await unflushed_.flush(deadline);
  if (status == Status::kOk && unflushed_.losses() != losses) co_return Status::kWritesLost;
  if (status == Status::kOk) unflushed_.note_durable(change.extent);
  co_return status;
}

Task<Status> ChainUpstream::change(WriteOp change) {
  bool was_sent = false;
  bool was_tried = false;
  const auto attempt = [&](Time deadline) {
    was_tried = true;
    return try_change(change, deadline, was_sent);
  };
  const Status status = co_await persist(attempt);
  if (was_tried && status != Status::kOk && status != Status::kMiscompare) note_failed(change.extent);
  if (status == Status::kUnsupported &&
      (change.kind == WriteOp::Kind::kFill || change.kind == WriteOp::Kind::kZero))
    co_return co_await write_out(context_.scheduler, volume_.cached(), std::move(change));
  co_return status;
}

// It may have landed, with no word of that. A pinned owner needs its copy more than it needs to know: what
// has landed is announced, or else listed at the next join.
void ChainUpstream::note_failed(Extent range) {
  if (!volume_.cached().is_pinned() || !source().is_owner() || !volume_.parent_session().can_revalidate())
    volume_.cached().invalidate(range);
}

Task<Status> ChainUpstream::flush() {
  const uint64_t reported = losses_reported_;
  RetryDeadline limit(context_.now(), volume_.options().cache.timeout);
  std::optional<Status> status;
  while (!status) {
    const Status turn = co_await await_turn(limit.at());
    if (turn != Status::kOk) co_return turn;
    limit.follow_progress(context_.now(), last_progress());
    status = co_await unflushed_.flush(limit.at());
  }
  if (unflushed_.losses() == reported) co_return *status;
  losses_reported_ = unflushed_.losses();
  co_return Status::kWritesLost;
}

void ChainUpstream::abort_writes() {
  ++aborts_;
  unflushed_.forget_all();
}

Task<Status> ChainUpstream::destage(std::vector<Epoch> epochs) {
  if (exported_disk() == nullptr) co_return Status::kNotReady;
  const DiskInfo meant = *exported_disk();
  bool was_lost = false;
  bool was_tried = false;
  const auto attempt = [&](Time deadline) -> Task<std::optional<Status>> {
    // The lost attempt is fenced by now. The caller may want to send less at once.
    if (was_lost) co_return Status::kOriginBusy;
    Destage request{{}, context_.options.node, {source().fencing_token(), last_write_ + 1}, epochs, meant};
    last_write_ += Destage::kMaxChanges;
    was_tried = true;
    const Done done = co_await volume_.pass_on(std::move(request), deadline);
    was_lost = !done.status;
    co_return done.status;
  };
  Status status = co_await persist(attempt);
  if (was_lost && status == Status::kOriginBusy) status = Status::kBusy;
  if (status == Status::kUnsupported) co_return co_await destage_as_writes(std::move(epochs), meant);
  for (const Epoch& epoch : epochs) {
    for (const WriteOp& change : epoch) {
      if (status == Status::kOk) {
        unflushed_.note_durable(change.extent);
      } else if (was_tried) {
        note_failed(change.extent);
      }
    }
  }
  co_return status;
}

Task<Status> ChainUpstream::read_back(Extent range, SliceList& out) {
  const auto attempt = [&](Time deadline) -> Task<std::optional<Status>> {
    Read request{.session = {}, .range = range, .io_class = IoClass::kBackground};
    Data reply = co_await source().read(std::move(request), deadline, nullptr);
    if (reply.status == Status::kOk && size_of(reply.data) != range.length) co_return Status::kFailed;
    out = std::move(reply.data);
    co_return reply.status;
  };
  co_return co_await persist(attempt);
}

// For a path with a node of an earlier release.
Task<Status> ChainUpstream::destage_as_writes(std::vector<Epoch> epochs, DiskInfo meant) {
  for (Epoch& epoch : epochs) {
    std::vector<Epoch> one;
    one.push_back(std::move(epoch));
    const Status status = co_await apply_epochs(context_.scheduler, volume_.cached(), std::move(one));
    if (status != Status::kOk) co_return status;
    if (!volume_.cached().has_disk(meant)) co_return Status::kNotReady;
  }
  co_return Status::kOk;
}

Task<Status> ChainUpstream::refresh(Extent range) {
  const Time deadline = this->deadline();
  while (true) {
    const bool current = co_await volume_.await_online(deadline);
    if (!current || context_.now() >= deadline) co_return Status::kUnreachable;
    Refresh request;
    if (range != kWholeVolume) request.range = range;
    const Done done = co_await volume_.pass_on(std::move(request), deadline);
    if (!done.status) continue;
    blockcache::DiskCache* disk_cache = volume_.cached().disk_cache();
    bool is_secured = true;
    if (disk_cache != nullptr && needs_secured_changes()) is_secured = co_await disk_cache->secure(range);
    co_return is_secured ? *done.status : Status::kFailed;
  }
}

Task<Status> ChainUpstream::allocation(Extent range, Allocation& out) {
  out = {range.length, true};
  if (exported_disk() == nullptr) co_return Status::kNotReady;
  if (!source().current() || !source().disk_vouched_for() || !unflushed_.is_settled())
    co_return Status::kUnreachable;
  Inspect request{{}, range, Inspect::Question::kAllocation};
  const Inspected reply = co_await source().inspect(std::move(request), deadline());
  if (!reply.status || reply.status == Status::kBusy) co_return Status::kUnreachable;
  if (reply.status == Status::kOk && exported_disk() != nullptr && reply.allocation.bytes <= range.length &&
      exported_disk()->holds({range.offset, reply.allocation.bytes}))
    out = reply.allocation;
  co_return reply.status == Status::kUnsupported ? Status::kOk : *reply.status;
}

Task<Status> ChainUpstream::verify(Extent range) {
  const auto attempt = [&](Time deadline) -> Task<std::optional<Status>> {
    Inspect request{{}, range, Inspect::Question::kReadable};
    const Inspected reply = co_await source().inspect(std::move(request), deadline);
    co_return reply.status;
  };
  const Status status = co_await persist(attempt);
  if (status == Status::kUnsupported) co_return co_await volume_.cached().Device::verify(range);
  co_return status;
}

}  // namespace splaygate::chain
