#include "chain/coherence/revalidator.h"

#include "base/block/parallel.h"
#include "base/merge_extents.h"
#include "blockcache/volume/read_plan.h"
#include "chain/protocol/rules.h"

namespace splaygate::chain {
namespace {

using namespace std::chrono_literals;

// Copies are hashed in steps of this, and a read has the whole of its steps revalidated.
constexpr uint64_t kHashStepBytes = 256 * kKiB;
// A step's pieces fit in what this leaves of a request.
constexpr size_t kPiecesPerBatch = Revalidate::kMaxPieces / 2;
constexpr size_t kStepsPerBatch = 256;
constexpr size_t kPiecesPerCoarseGroup = 256;
// So few go one by one at once, which spares a read the second round trip.
constexpr size_t kFewPiecesToGroup = 16;
// As far as the sweep looks for copies between two turns of the loop.
constexpr uint64_t kMaxSkippedBytes = 256 * kMiB;
constexpr size_t kBatchesAtOnce = 3;
constexpr size_t kMaxWaitingToRevalidate = 256;
constexpr size_t kPrefetchServers = 4;
constexpr Duration kPauseAfterFailedCheck = 200ms;

Extent in_whole_steps(Extent range) {
  return Extent::between(round_down(range.offset, kHashStepBytes), round_up(range.end(), kHashStepBytes));
}

}  // namespace

Revalidator::Revalidator(const Context& context, CachedVolume& cached, ParentSession& session)
    : context_(context),
      cached_(cached),
      session_(session),
      hashing_memory_(context.scheduler, 6 * kHashStepBytes),
      hashing_(hashing_memory_),
      check_ended_(context.scheduler),
      gate_(context.scheduler) {}

void Revalidator::on_doubted(Extent range) {
  if (keeps(Rule::kVoidChecksThatCrossADoubt))
    checks_.for_each_overlapping(range, [](Check& check) { check.unlink(); });
  is_cancelled_ = false;
  reconsider();
}

// Copies that expire would be swept over and over, wanted or not.
bool Revalidator::has_sweeping_to_do() const {
  const bool expires = session_.ageing() && session_.ageing()->kind != 0;
  return !cached_.doubts().empty() && !is_cancelled_ && !stopping_ && (!expires || cached_.is_pinned());
}

void Revalidator::reconsider() {
  if (has_sweeping_to_do() && can_ask() && !std::exchange(is_sweeping_, true)) gate_.spawn(sweep());
}

std::optional<blockcache::JobProgress> Revalidator::progress() const {
  if (!has_sweeping_to_do() || session_.disk() == nullptr) return std::nullopt;
  const uint64_t done = is_sweeping_ ? counts_.kept_bytes + counts_.dropped_bytes - checked_before_sweep_ : 0;
  const uint64_t on_disk = cached_.disk_cache() != nullptr ? cached_.disk_cache()->counts().held_bytes : 0;
  const uint64_t held =
      is_sweeping_ ? held_before_sweep_ : on_disk + cached_.cache().held_bytes(cached_.id());
  const uint64_t left =
      std::min(held - std::min(held, done), cached_.doubts().bytes_in({0, session_.disk()->bytes}));
  return blockcache::JobProgress{done, done + left, done, sweep_began_,
                                 can_ask() ? problem_ : session_.problem()};
}

Task<> Revalidator::sweep() {
  sweep_began_ = context_.now();
  checked_before_sweep_ = counts_.kept_bytes + counts_.dropped_bytes;
  held_before_sweep_ = cached_.cache().held_bytes(cached_.id()) +
                       (cached_.disk_cache() != nullptr ? cached_.disk_cache()->counts().held_bytes : 0);
  co_await context_.scheduler.yield();
  while (has_sweeping_to_do() && can_ask()) {
    uint64_t cursor = 0;
    bool has_failed = false;
    Parallel sweepers(context_.scheduler);
    for (size_t i = 0; i < kBatchesAtOnce; ++i) sweepers.start(sweep_from(cursor, has_failed));
    const Status status = co_await sweepers.finish();
    problem_ = status == Status::kOk || status == Status::kBusy
                   ? ""
                   : fmt::format("its home answers '{}'", describe(status));
    if (has_sweeping_to_do()) co_await context_.scheduler.sleep(kPauseAfterFailedCheck);
  }
  is_sweeping_ = false;
}

Task<Status> Revalidator::sweep_from(uint64_t& cursor, bool& has_failed) {
  while (has_sweeping_to_do() && can_ask() && !has_failed) {
    const Extent disk{0, session_.disk()->bytes};
    const Extent doubted = cached_.doubts().first_in(disk.from(cursor));
    if (doubted.empty()) {
      cached_.drop_doubted(kWholeVolume.from(disk.end()));
      break;
    }
    const Extent batch = next_batch(doubted);
    cursor = batch.end();
    const Status status =
        co_await check(batch, IoClass::kBackground, context_.now() + cached_.options().timeout);
    has_failed = has_failed || status != Status::kOk;
    if (status != Status::kOk) co_return status;
    co_await context_.scheduler.when_idle();
  }
  co_return Status::kOk;
}

// As much of the range's start as one request is likely to cover, or one long hole.
Extent Revalidator::next_batch(Extent range) {
  const blockcache::DiskCache* disk_cache = cached_.disk_cache();
  cached_.follow_disk();
  const Extent hole = disk_cache != nullptr ? disk_cache->find_hole(range) : Extent();
  if (hole.offset == range.offset && hole.length > kMaxTransferBytes) return hole;
  range = range.first(kMaxSkippedBytes);
  if (hole.offset > range.offset && hole.length > kMaxTransferBytes)
    range = range.first(hole.offset - range.offset);

  uint64_t end = range.offset;
  for (size_t steps = 0, pieces = 0; end < range.end() && steps < kStepsPerBatch && pieces < kPiecesPerBatch;
       ++steps) {
    const uint64_t held = cached_.next_held(range.from(end));
    end = std::min(range.end(), round_up(held + 1, kHashStepBytes));
    const Extent step = Extent::between(held, end);
    const bool is_dense =
        !step.empty() &&
        cached_.next_held(step.from(end - std::min(step.length, Revalidate::kPageBytes))) < end;
    pieces += is_dense ? step.pieces(Revalidate::kPageBytes) : kFewPiecesToGroup;
  }
  return Extent::between(range.offset, end);
}

Task<Status> Revalidator::revalidate(Extent range, Time deadline) {
  const auto is_for_a_read = [](const Check& check) { return check.io_class == IoClass::kDemand; };
  while (cached_.is_doubted(range)) {
    if (!can_ask()) co_return Status::kBusy;
    const Extent doubted = cached_.doubts().first_in(range);
    if (checks_.any_overlaps(doubted, is_for_a_read)) {
      const bool has_ended = co_await check_ended_.wait_until(deadline);
      if (!has_ended) co_return Status::kBusy;
      continue;
    }
    const Extent steps = in_whole_steps(range.from(doubted.offset)).intersect({0, session_.disk()->bytes});
    if (!steps.contains(doubted)) co_return Status::kOutOfRange;
    const Status status = co_await check(steps, IoClass::kDemand, deadline);
    if (status != Status::kOk) co_return status;
  }
  co_return Status::kOk;
}

void Revalidator::revalidate_for(const blockcache::Miss& prefetch) {
  if (prefetches_.size() >= kMaxWaitingToRevalidate || !can_ask()) return;
  prefetches_.push_back({prefetch.range, {}, prefetch.prefetch_handle});
  if (prefetch_servers_ < kPrefetchServers) gate_.spawn(serve_prefetches());
}

Task<> Revalidator::serve_prefetches() {
  ++prefetch_servers_;
  co_await context_.scheduler.yield();
  while (!prefetches_.empty()) {
    const blockcache::Miss prefetch = std::move(prefetches_.front());
    prefetches_.pop_front();
    const Status status = co_await revalidate(prefetch.range, context_.now() + cached_.options().timeout);
    if (status == Status::kOk && !stopping_) cached_.prefetch(prefetch.range, prefetch.prefetch_handle);
  }
  --prefetch_servers_;
}

// What arrives in a doubted range is current, and what was there only moves between memory and the disk tier.
// So one look at each step sees all that may be outdated.
Task<Status> Revalidator::check(Extent range, IoClass io_class, Time deadline) {
  Check check(range, io_class, deadline);
  checks_.insert(check);
  Status status = Status::kOk;
  for (Extent rest = range; status == Status::kOk && check.counts() && cached_.is_doubted(rest);) {
    if (!can_ask()) {
      status = Status::kBusy;
      break;
    }
    const Extent doubted = cached_.doubts().first_in(rest);
    Extent done = co_await confirm_hole(check, doubted);
    if (done.empty()) done = co_await hash_batch(check, doubted);
    const std::vector<HashedPiece> pieces = check.pieces;
    if (pieces.size() > kFewPiecesToGroup) status = co_await keep_differing(check, kPiecesPerCoarseGroup);
    if (status == Status::kOk && !check.pieces.empty()) status = co_await keep_differing(check, 1);
    if (status == Status::kOk && check.counts()) conclude(done, pieces, check.pieces);
    check.pieces.clear();
    rest = rest.from(done.end());
  }
  // A home of an earlier release cannot hash.
  if (status == Status::kUnsupported) cached_.drop_doubted(kWholeVolume);
  check_ended_.notify();
  co_return status == Status::kUnsupported ? Status::kOk : status;
}

// Another check may have settled some of the pieces meanwhile, and those may have been fetched anew.
void Revalidator::conclude(Extent range, std::span<const HashedPiece> all,
                           std::span<const HashedPiece> differing) {
  for (const HashedPiece& piece : all) {
    const bool differs = !differing.empty() && differing.front().extent == piece.extent;
    if (differs) differing = differing.subspan(1);
    if (!cached_.is_doubted(piece.extent)) continue;
    if (differs) cached_.cache().drop(cached_.id(), piece.extent);
    (differs ? counts_.dropped_bytes : counts_.kept_bytes) += piece.extent.length;
  }
  cached_.clear_doubt(range);
}

// Where `doubted` begins with a long hole, yields as much of that as is one at the origin too.
Task<Extent> Revalidator::confirm_hole(const Check& check, Extent doubted) {
  const Extent hole = cached_.disk_cache() != nullptr ? cached_.disk_cache()->find_hole(doubted) : Extent();
  if (hole.offset != doubted.offset || hole.length <= kMaxTransferBytes) co_return Extent();
  Allocation run;
  const blockcache::FetchPtr zeroes = co_await cached_.find_hole(hole, run);
  if (!zeroes || !check.counts()) co_return Extent();
  // Memory may have other data there. To drop that is quicker than to look for it.
  cached_.cache().drop_from_memory(cached_.id(), zeroes->extent());
  counts_.kept_bytes += zeroes->extent().length;
  co_return zeroes->extent();
}

// Yields the start of `doubted` whose pieces it has added to the check.
Task<Extent> Revalidator::hash_batch(Check& check, Extent doubted) {
  uint64_t end = doubted.offset;
  while (end < doubted.end() && check.pieces.size() < kPiecesPerBatch) {
    const Extent ahead = doubted.from(end).first(kMaxSkippedBytes);
    const uint64_t held = cached_.next_held(ahead);
    const Extent step = ahead.from(held).first(kHashStepBytes - held % kHashStepBytes);
    if (!step.empty()) co_await hash_copies(step, check.pieces);
    end = step.end();
  }
  co_return Extent::between(doubted.offset, end);
}

// What cannot be read is dropped, and so is what memory and the disk tier disagree on.
Task<> Revalidator::hash_copies(Extent range, std::vector<HashedPiece>& pieces) {
  const std::optional<Grant> memory = co_await hashing_.take(kHashStepBytes);
  blockcache::Cache& cache = cached_.cache();
  const blockcache::Pieces in_memory = blockcache::survey(cache, cached_.id(), range);
  std::vector<Extent> held;
  for (Extent rest = range, run;
       cached_.disk_cache() != nullptr && !rest.empty() && !(run = cached_.disk_cache()->find(rest)).empty();
       rest = rest.from(run.end()))
    held.push_back(run);

  Buffer buffer(range.length);
  const auto place_of = [&](Extent part) {
    return buffer.bytes().subspan(part.offset - range.offset, part.length);
  };
  const Job read = [&](size_t i) -> Task<Status> {
    SliceList data;
    const bool is_held = co_await cached_.disk_cache()->read(held[i], data);
    if (is_held) std::ranges::copy(flatten(data).bytes(), place_of(held[i]).begin());
    if (!is_held) cache.drop(cached_.id(), std::exchange(held[i], {}));
    co_return Status::kOk;
  };
  co_await run_jobs(context_.scheduler, held.size(), kFewPiecesToGroup, read);
  const size_t on_disk = held.size();
  for (const blockcache::Cache::Piece& piece : in_memory) {
    if (piece.data.empty()) continue;
    for (const Extent run : std::span(held).first(on_disk)) {
      const Extent both = run.intersect(piece.extent);
      if (!both.empty() &&
          !std::ranges::equal(place_of(both),
                              piece.data.bytes().subspan(both.offset - piece.extent.offset, both.length)))
        cache.drop(cached_.id(), both);
    }
    std::ranges::copy(piece.data.bytes(), place_of(piece.extent).begin());
    held.push_back(piece.extent);
  }

  const size_t first = pieces.size();
  for (const Extent run : merged(std::move(held))) cut_into_pieces(run, pieces);
  co_await hash_pieces(context_.host.workers(), range.offset, buffer.bytes(),
                       std::span(pieces).subspan(first));
}

// Leaves in the check the pieces of each group that differs.
Task<Status> Revalidator::keep_differing(Check& check, size_t pieces_per_group) {
  const std::vector<HashedPiece> pieces = std::exchange(check.pieces, {});
  const auto group = [&](size_t i) {
    const size_t first = i * pieces_per_group;
    return std::span(pieces).subspan(first, std::min(pieces_per_group, pieces.size() - first));
  };
  Revalidate request{{}, {}, check.io_class};
  const size_t groups = (pieces.size() + pieces_per_group - 1) / pieces_per_group;
  for (size_t i = 0; i < groups; ++i) request.groups.push_back(group_of(group(i)));
  const Revalidated reply = co_await session_.revalidate(std::move(request), check.deadline);
  if (!reply.status || reply.status == Status::kUnreachable) co_return Status::kBusy;
  if (reply.status != Status::kOk) co_return *reply.status;
  if (reply.differs.size() != groups) co_return Status::kFailed;

  for (size_t i = 0; i < groups; ++i) {
    if (reply.differs[i] != 0) check.pieces.insert(check.pieces.end(), group(i).begin(), group(i).end());
  }
  co_return Status::kOk;
}

}  // namespace splaygate::chain
