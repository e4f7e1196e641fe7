#include "chain/coherence/digests.h"

#include "base/block/parallel.h"
#include "chain/transport/content_index.h"

namespace splaygate::chain {
namespace {

// Together they are the most that Revalidate::data_bytes() says.
constexpr uint64_t kComparedReadBytes = 256 * kKiB;
constexpr size_t kComparedReadsAtOnce = 4;

ContentHash digest_of(std::span<const HashedPiece> pieces) {
  std::vector<uint8_t> hashes;
  hashes.reserve(pieces.size() * sizeof(ContentHash));
  for (const HashedPiece& piece : pieces) hashes.insert(hashes.end(), piece.hash.begin(), piece.hash.end());
  return hash_piece(hashes);
}

// One read takes in short gaps, as a command costs more than their bytes.
std::vector<std::span<HashedPiece>> plan_reads(std::span<HashedPiece> pieces) {
  constexpr uint64_t kLongestGap = 16 * kKiB;
  std::vector<std::span<HashedPiece>> reads;
  while (!pieces.empty()) {
    size_t count = 1;
    while (count < pieces.size() &&
           pieces[count].extent.offset - pieces[count - 1].extent.end() <= kLongestGap &&
           pieces[count].extent.end() - pieces[0].extent.offset <= kComparedReadBytes)
      ++count;
    reads.push_back(pieces.first(count));
    pieces = pieces.subspan(count);
  }
  return reads;
}

}  // namespace

void cut_into_pieces(Extent range, std::vector<HashedPiece>& pieces) {
  for (; !range.empty(); range = range.from(pieces.back().extent.end()))
    pieces.push_back({range.first(Revalidate::kPageBytes - range.offset % Revalidate::kPageBytes)});
}

Task<> hash_pieces(Workers* workers, uint64_t offset, Bytes data, std::span<HashedPiece> pieces) {
  constexpr size_t kFewPieces = 4;
  const std::function<void()> work = [&] {
    for (HashedPiece& piece : pieces)
      piece.hash = hash_piece(data.subspan(piece.extent.offset - offset, piece.extent.length));
  };
  if (workers == nullptr || pieces.size() <= kFewPieces) co_return work();
  co_await workers->run(work);
}

Revalidate::Group group_of(std::span<const HashedPiece> pieces) {
  Revalidate::Group group{{}, digest_of(pieces)};
  for (const HashedPiece& piece : pieces) {
    // Pieces that meet inside a page must stay two.
    if (group.ranges.empty() || group.ranges.back().end() != piece.extent.offset ||
        piece.extent.offset % Revalidate::kPageBytes != 0)
      group.ranges.push_back({piece.extent.offset, 0});
    group.ranges.back().length += piece.extent.length;
  }
  return group;
}

Task<Revalidated> compare_with_origin(const Context& context, const Revalidate& request,
                                      std::function<Task<Status>(Extent, SliceList&)> read) {
  std::vector<HashedPiece> pieces;
  std::vector<size_t> ends;
  for (const Revalidate::Group& group : request.groups) {
    for (const Extent range : group.ranges) cut_into_pieces(range, pieces);
    ends.push_back(pieces.size());
  }
  const std::vector<std::span<HashedPiece>> reads = plan_reads(pieces);
  // What cannot be read keeps a blank hash, and so differs.
  const Job hash = [&](size_t i) -> Task<Status> {
    const Extent range = Extent::between(reads[i].front().extent.offset, reads[i].back().extent.end());
    SliceList data;
    const Status status = co_await read(range, data);
    if (status == Status::kMediumError || status == Status::kOutOfRange) co_return Status::kOk;
    if (status != Status::kOk) co_return status;
    const Slice whole = flatten(data);
    co_await hash_pieces(context.host.workers(), range.offset, whole.bytes(), reads[i]);
    co_return Status::kOk;
  };
  Revalidated reply;
  reply.status = co_await run_jobs(context.scheduler, reads.size(), kComparedReadsAtOnce, hash);
  for (size_t i = 0, first = 0; i < ends.size() && reply.status == Status::kOk; first = ends[i++]) {
    const ContentHash digest = digest_of(std::span(pieces).subspan(first, ends[i] - first));
    reply.differs.push_back(digest == request.groups[i].digest ? 0 : 1);
  }
  co_return reply;
}

}  // namespace splaygate::chain
