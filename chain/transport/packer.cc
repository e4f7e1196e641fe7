#include "chain/transport/packer.h"

#include <algorithm>

#include "chain/protocol/wire.h"
#include "chain/transport/compression.h"

namespace splaygate::chain {
namespace {

// Longer chunks shrink little better. The link waits for the first, so that is shorter.
constexpr uint64_t kChunkBytes = 256 * kKiB;
constexpr uint64_t kFirstChunkBytes = 64 * kKiB;
// On a faster link, hashing would be what limits it.
constexpr traffic::Rate kFastestRateForReferences = 32'000'000;
// Less than this on the wire is not worth the time to compress and to unpack it.
constexpr Duration kLeastTimeToSave = std::chrono::microseconds(500);
// Fewer are mostly mistakes of the index, which would cost a round trip.
constexpr uint64_t kLeastReferences = 4;

Duration time_on_link(const PeerTraffic& peer, IoClass io_class, uint64_t bytes) {
  return traffic::time_to_send(bytes, static_cast<double>(peer.scheduler.rate_for(io_class)));
}

bool saves_bytes(const PeerTraffic& peer, IoClass io_class) {
  return peer.compresses && (!peer.scheduler.is_local() || peer.scheduler.is_limited(io_class));
}

int level_for(const PeerTraffic& peer, IoClass io_class, uint64_t message_bytes) {
  if (!saves_bytes(peer, io_class) || time_on_link(peer, io_class, message_bytes) < kLeastTimeToSave)
    return 0;
  const int level = compression_level(peer.scheduler.rate_for(io_class));
  Workers* workers = peer.context.workers;
  const bool hurries = message_bytes < kBulkBytes || (workers != nullptr && workers->is_loop_busy());
  return hurries ? std::min(level, kQuickestLevel) : level;
}

}  // namespace

bool Packer::is_worth_packing(const PeerTraffic& peer, const Input& input) {
  const uint64_t bytes = size_of(input.bytes);
  const auto begins_with_zeroes = [](const Slice& slice) {
    return slice.size() >= kPieceBytes / 2 &&
           is_zeroes(slice.bytes().first(std::min(slice.size(), kPieceBytes)));
  };
  return bytes > peer.scheduler.frame_bytes(input.traffic.io_class) + kPieceBytes ||
         level_for(peer, input.traffic.io_class, bytes) != 0 ||
         std::any_of(input.bytes.begin(), input.bytes.end(), begins_with_zeroes);
}

// The copy lets go of the cache's blocks, which would otherwise be pinned for as long as the link takes.
Packer::Packer(PeerTraffic& peer, Input input)
    : peer_(peer),
      input_(std::move(input)),
      message_(flatten(std::exchange(input_.bytes, {}))),
      segments_(cut_into_segments(message_.bytes(), input_.disk_runs)),
      rest_(segments_) {}

Task<> Packer::choose_references() {
  const auto pieces = static_cast<uint64_t>(std::count_if(
      segments_.begin(), segments_.end(), [](const Segment& segment) { return segment.is_content(); }));
  if (!saves_bytes(peer_, input_.traffic.io_class) || pieces * kPieceBytes < kBulkBytes ||
      peer_.scheduler.rate_for(input_.traffic.io_class) > kFastestRateForReferences)
    co_return;
  const std::function<void()> hash = [this] { hash_content(message_.bytes(), segments_); };
  co_await peer_.context.compute(message_.size(), hash);
  announces_content_ = true;
  look_up_content();
  if (references_.size() < std::max(kLeastReferences, pieces / 64) || !references_pay(references_.size()))
    references_.clear();
  for (const size_t index : references_) segments_[index].kind = Chunk::Run::Kind::kReference;
}

void Packer::look_up_content() {
  const Traffic& traffic = input_.traffic;
  ContentIndex& index = peer_.context.index;
  const uint64_t scope = peer_.scope_of(traffic.volume);
  const ContentHash* last = nullptr;
  for (size_t i = 0; i < segments_.size(); ++i) {
    Segment& segment = segments_[i];
    // A piece that repeats is cheaper still to compress.
    if (!segment.is_content() || (last != nullptr && *last == segment.hash)) continue;
    last = &segment.hash;
    const std::optional<ContentIndex::Place> place = traffic.like.empty()
                                                         ? index.find(scope, segment.hash)
                                                         : ContentIndex::Place{traffic.like, *segment.offset};
    // A node that asks for a range no longer has what it once got there.
    if (!place || (!input_.is_change && place->volume == traffic.volume && place->offset == segment.offset))
      continue;
    segment.place = *place;
    references_.push_back(i);
  }
  for (const Segment& segment : segments_) {
    if (segment.is_content()) index.note(scope, segment.hash, traffic.volume, *segment.offset);
  }
}

// An initiator waits a round trip longer if any piece is missing.
bool Packer::references_pay(uint64_t pieces) {
  if (input_.traffic.io_class != IoClass::kDemand) return true;
  const double saved = seconds_of(time_on_link(peer_, IoClass::kDemand, pieces * kPieceBytes));
  if (saved >= peer_.second_passes * seconds_of(peer_.delays.least_round_trip())) return true;
  // So that it is tried again some time.
  peer_.second_passes *= 0.99;
  return false;
}

Task<SliceList> Packer::pack_next() {
  const bool is_first_of_several = rest_.size() == segments_.size() && message_.size() > 2 * kChunkBytes;
  Chunk chunk = next_chunk(message_, rest_, is_first_of_several ? kFirstChunkBytes : kChunkBytes);
  if (std::exchange(announces_content_, false)) {
    chunk.volume = input_.traffic.volume;
    chunk.disk_runs = std::move(input_.disk_runs);
  }
  for (const Chunk::Run& run : chunk.runs)
    peer_.saved.zeroes += run.kind == Chunk::Run::Kind::kZeroes ? run.bytes : 0;
  const int level = level_for(peer_, input_.traffic.io_class, message_.size());
  if (level != 0 && !chunk.literals.empty()) {
    const Slice plain = flatten(chunk.literals);
    Buffer packed(plain.size());
    size_t size = 0;
    const std::function<void()> work = [&] { size = compress(plain.bytes(), level, packed.bytes()); };
    co_await peer_.context.compute(plain.size(), work);
    chunk.compressed = size != 0;
    if (chunk.compressed) {
      chunk.literals.assign(1, Slice::copy_of(packed.bytes().first(size)));
      peer_.saved.compression += plain.size() - size;
    }
  }
  co_return encode(chunk);
}

bool Packer::send_again(const Missing& missing) {
  const std::vector<uint32_t>& pieces = missing.pieces;
  if (std::adjacent_find(pieces.begin(), pieces.end(), std::greater_equal<>()) != pieces.end() ||
      (!pieces.empty() && pieces.back() >= references_.size()))
    return false;
  Segments again;
  for (const uint32_t piece : pieces)
    again.push_back({Chunk::Run::Kind::kLiteral, segments_[references_[piece]].position, kPieceBytes});
  peer_.saved.references += (references_.size() - pieces.size()) * (kPieceBytes - sizeof(ContentHash));
  peer_.second_passes += ((pieces.empty() ? 0 : 1) - peer_.second_passes) / 8;
  references_.clear();
  segments_ = std::move(again);
  rest_ = segments_;
  return true;
}

}  // namespace splaygate::chain
