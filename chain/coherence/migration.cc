#include "chain/coherence/migration.h"

namespace splaygate::chain {
namespace {

constexpr size_t kBlocksPerBatch = 32;
constexpr uint64_t kBytesPerEntry = 512;
constexpr Duration kWaitForMemory = std::chrono::seconds(1);
constexpr int kManyTimesQuicker = 5;
constexpr Admission kFullBlocks{Admission::Kind::kFull};

}  // namespace

Migration::Migration(const Context& context, const VolumeOptions& options, CachedVolume& cached,
                     ReadRouter& read_router, LeaseSource* const& source, ParentSession& parent_session)
    : context_(context),
      options_(options),
      cached_(cached),
      read_router_(read_router),
      source_(source),
      parent_session_(parent_session),
      gate_(context.scheduler) {}

void Migration::take_evicted(Extent range, Bytes data) {
  if (parent_session_.dormant() || cached_.is_doubted(range)) return;
  std::optional<Grant> memory =
      parent_session_.current() ? context_.outgoing.try_take(range.length + kBytesPerEntry) : std::nullopt;
  if (!memory) {
    counts_.skipped_bytes += range.length;
    return;
  }
  std::vector<Evicted>& batch = batches_[open_batch_];
  batch.push_back({cached_.fetches().watch(range), std::move(*memory)});
  batch.back().copy->data.push_back(Slice::copy_of(data));
  if (batch.size() == 1) gate_.spawn(offer(open_batch_));
  if (batch.size() == kBlocksPerBatch) ++open_batch_;
}

Task<> Migration::offer(uint64_t batch) {
  co_await context_.scheduler.yield();
  if (open_batch_ == batch) ++open_batch_;
  Offer request{{}, batch, {}};
  for (const Evicted& evicted : batches_[batch]) {
    if (evicted.copy->current()) request.ranges.push_back(evicted.copy->extent());
  }
  if (!request.ranges.empty()) co_await parent_session_.offer(std::move(request));
  batches_.erase(batch);
}

// An invalidation that the parent sent before this request has voided our copy. One after it voids theirs.
Pieces Migration::collect(const Link& link, const Collect& request) {
  Pieces reply;
  const auto batch = batches_.find(request.batch);
  if (batch == batches_.end()) return reply;
  const bool is_worth_it = pays(link, request.fetch_time);
  for (const Evicted& evicted : batch->second) {
    const Extent range = evicted.copy->extent();
    if (!evicted.copy->current() || std::count(request.ranges.begin(), request.ranges.end(), range) == 0)
      continue;
    if (is_worth_it) reply.pieces.push_back({range.offset, evicted.copy->data});
    (is_worth_it ? counts_.sent_bytes : counts_.skipped_bytes) += range.length;
  }
  return reply;
}

// A block that the parent has saves the parent's fetch, and the link has to be crossed in any case.
bool Migration::pays(const Link& link, Duration parents_fetch_time) const {
  const PeerTraffic& peer = context_.traffic.with(link.peer());
  if (parents_fetch_time == Duration() || !peer.scheduler.is_narrow()) return true;
  const auto rate = static_cast<double>(peer.scheduler.rate_for(IoClass::kDemand));
  const Duration crossing =
      peer.delays.least_round_trip() + traffic::time_to_send(blockcache::kMaxBlockBytes, rate);
  return crossing < kManyTimesQuicker * parents_fetch_time;
}

Task<> Migration::take_offer(const LeaseTable::Child& child, Offer offer) {
  if (!options_.cache.mode.keeps_reads || offer.ranges.size() > kBlocksPerBatch) co_return;
  Collect request{offer.session, offer.batch, {}, read_router_.least_fetch_time()};
  uint64_t bytes = 0;
  for (const Extent range : offer.ranges) {
    if (range.length > blockcache::kMaxBlockBytes) co_return;
    context_.cache.adopt(cached_.id(), range);
    if (cached_.has_locally(range)) continue;
    request.ranges.push_back(range);
    bytes += range.length;
  }
  // A child whose session has ended gets no more invalidations, so what it holds may be stale.
  const std::optional<Grant> memory = co_await context_.incoming.take(bytes, context_.now() + kWaitForMemory);
  if (request.ranges.empty() || !memory || child.ended) co_return;

  std::vector<blockcache::FetchPtr> expected;
  expected.reserve(request.ranges.size());
  for (const Extent range : request.ranges) expected.push_back(cached_.fetches().watch(range));
  Pieces reply = co_await child.link->call(std::move(request));
  Gate accepting(context_.scheduler);
  for (DataRun& piece : reply.pieces) {
    const Extent range{piece.offset, size_of(piece.data)};
    const auto copy = std::find_if(expected.begin(), expected.end(),
                                   [&](const auto& e) { return e->extent() == range && e->data.empty(); });
    if (copy == expected.end()) continue;
    (*copy)->data = std::move(piece.data);
    // A partner has evicted it, so its keeper has no room.
    const bool from_partner = context_.sites.is_partner(child.link->peer());
    accepting.spawn(
        accept(*copy, from_partner ? nullptr : context_.sites.keeper(options_.name, range.offset)));
  }
  co_await accepting.drained();
}

Task<> Migration::accept(blockcache::FetchPtr copy, LinkPtr keeper) {
  if (!copy->current()) co_return;
  counts_.received_bytes += copy->extent().length;
  if (!keeper) co_return co_await cached_.keep(*copy, kFullBlocks);
  context_.cache.drop(cached_.id(), copy->extent());
  Deposit deposit{options_.name, source_->version(), {copy->extent().offset, copy->data}};
  co_await keeper->call(std::move(deposit));
}

Task<> Migration::take_deposit(Deposit deposit) {
  const Extent range{deposit.piece.offset, size_of(deposit.piece.data)};
  if (!options_.cache.mode.keeps_reads || range.empty()) co_return;
  const blockcache::FetchPtr copy = cached_.fetches().watch(range);
  copy->data = std::move(deposit.piece.data);
  copy->provenance.version = deposit.version;
  counts_.received_bytes += range.length;
  context_.cache.adopt(cached_.id(), range);
  co_await read_router_.register_copy(*copy);
  co_await cached_.keep(*copy, kFullBlocks);
}

}  // namespace splaygate::chain
