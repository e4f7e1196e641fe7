#include "chain/transport/unpacker.h"

#include <algorithm>

#include "base/block/parallel.h"
#include "chain/protocol/wire.h"
#include "chain/transport/compression.h"

namespace splaygate::chain {
namespace {

constexpr uint64_t kMaxLiteralBytes = 512 * kKiB;
constexpr size_t kPlacesReadAtOnce = 16;
constexpr uint64_t kMaxBytesToIndex = 4 * kMiB;

}  // namespace

Unpacker::Unpacker(PeerTraffic& peer, uint32_t message_bytes)
    : peer_(peer), message_(message_bytes), unfilled_{{0, message_bytes}} {}

Task<std::string> Unpacker::unpack(Slice encoded) {
  Result<Chunk> chunk = decode_chunk(encoded);
  if (!chunk) co_return chunk.reason();
  if (!chunk->volume.empty()) {
    if (!volume_.empty() || !are_valid(chunk->disk_runs, message_.size())) co_return "a chunk is malformed";
    volume_ = chunk->volume;
    disk_runs_ = std::move(chunk->disk_runs);
  }
  std::vector<Extent> literals;
  for (const Chunk::Run& run : chunk->runs) {
    std::string problem = place_run(run, literals);
    if (!problem.empty()) co_return problem;
  }
  uint64_t literal_bytes = 0;
  for (const Extent part : literals) literal_bytes += part.length;
  if (literal_bytes > kMaxLiteralBytes) co_return "a chunk is too long";

  const Slice packed = flatten(chunk->literals);
  bool fits = false;
  const std::function<void()> work = [&] { fits = fill(*chunk, packed.bytes(), literals, literal_bytes); };
  co_await peer_.context.compute(chunk->compressed ? literal_bytes : 0, work);
  if (!fits) co_return "a chunk does not unpack to the length that it declares";
  peer_.received.saved.compression += literal_bytes - std::min<uint64_t>(literal_bytes, packed.size());
  co_return std::string();
}

std::string Unpacker::place_run(const Chunk::Run& run, std::vector<Extent>& literals) {
  const bool is_reference = run.kind == Chunk::Run::Kind::kReference;
  const uint64_t pieces = run.bytes / kPieceBytes;
  if (is_reference && (is_second_pass_ || volume_.empty() || pieces == 0 || run.bytes % kPieceBytes != 0 ||
                       run.hashes.size() != pieces * sizeof(ContentHash) || run.offset > kMaxVolumeBytes))
    return "a reference is malformed";
  for (uint64_t left = run.bytes; left > 0;) {
    if (unfilled_.empty()) return "a message unpacks to more than it declares";
    const Extent part = unfilled_.back().first(left);
    unfilled_.back() = unfilled_.back().from(part.end());
    if (unfilled_.back().empty()) unfilled_.pop_back();
    left -= part.length;
    if (run.kind == Chunk::Run::Kind::kLiteral) {
      literals.push_back(part);
      continue;
    }
    // A reference's too, as its place may not be read.
    std::fill_n(&message_.bytes()[part.offset], part.length, 0);
    if (is_reference) {
      referred_runs_.push_back({part, {run.volume, run.offset}});
    } else {
      peer_.received.saved.zeroes += part.length;
    }
  }
  for (uint64_t i = 0; is_reference && i < pieces; ++i) {
    Reference& reference = references_.emplace_back();
    reference.position = static_cast<uint32_t>(referred_runs_.back().part.offset + i * kPieceBytes);
    std::copy_n(&run.hashes[i * sizeof(ContentHash)], sizeof(ContentHash), reference.hash.begin());
  }
  return {};
}

// On any thread.
bool Unpacker::fill(const Chunk& chunk, Bytes packed, const std::vector<Extent>& literals,
                    uint64_t literal_bytes) {
  const auto bytes_at = [this](Extent part) { return message_.bytes().subspan(part.offset, part.length); };
  if (chunk.compressed && literals.size() == 1) return decompress(packed, bytes_at(literals.front()));
  std::vector<uint8_t> unpacked(chunk.compressed ? literal_bytes : 0);
  if (chunk.compressed && !decompress(packed, unpacked)) return false;
  Bytes rest = chunk.compressed ? unpacked : packed;
  if (rest.size() != literal_bytes) return false;
  for (const Extent part : literals) {
    std::copy_n(rest.begin(), part.length, bytes_at(part).begin());
    rest = rest.subspan(part.length);
  }
  return true;
}

Task<Missing> Unpacker::resolve_references() {
  const Job read = [this](size_t i) -> Task<Status> {
    const ReferredRun& run = referred_runs_[i];
    co_await peer_.context.content.read(peer_.name, volume_, run.place.volume, run.place.offset,
                                        message_.bytes().subspan(run.part.offset, run.part.length));
    co_return Status::kOk;
  };
  co_await run_jobs(peer_.context.scheduler, referred_runs_.size(), kPlacesReadAtOnce, read);
  Missing missing = co_await find_wrong_pieces();
  peer_.received.saved.references +=
      (references_.size() - missing.pieces.size()) * (kPieceBytes - sizeof(ContentHash));
  std::vector<Reference> left;
  left.reserve(missing.pieces.size());
  for (const uint32_t piece : missing.pieces) left.push_back(references_[piece]);
  references_ = std::move(left);
  for (const Reference& piece : references_) unfilled_.push_back({piece.position, kPieceBytes});
  std::reverse(unfilled_.begin(), unfilled_.end());
  is_second_pass_ = true;
  co_return missing;
}

Task<std::string> Unpacker::check_second_pass() {
  const Missing wrong = co_await find_wrong_pieces();
  co_return wrong.pieces.empty() ? "" : "a reference is wrong: the data that came for it has another hash";
}

Task<Missing> Unpacker::find_wrong_pieces() {
  Missing wrong;
  const std::function<void()> check = [&] {
    for (uint32_t i = 0; i < references_.size(); ++i) {
      if (hash_piece(message_.bytes().subspan(references_[i].position, kPieceBytes)) != references_[i].hash)
        wrong.pieces.push_back(i);
    }
  };
  co_await peer_.context.compute(references_.size() * kPieceBytes, check);
  co_return wrong;
}

// If the workers are behind, it is left out.
Task<> Unpacker::remember(Slice message) {
  TransportContext& context = peer_.context;
  if (volume_.empty() || context.bytes_to_index >= kMaxBytesToIndex) co_return;
  Segments segments;
  const std::function<void()> hash = [&] {
    segments = cut_into_segments(message.bytes(), disk_runs_);
    hash_content(message.bytes(), segments);
  };
  context.bytes_to_index += message.size();
  co_await context.compute(message.size(), hash);
  context.bytes_to_index -= message.size();
  const uint64_t scope = peer_.scope_of(volume_);
  for (const Segment& segment : segments) {
    if (segment.is_content()) context.index.note(scope, segment.hash, volume_, *segment.offset);
  }
}

}  // namespace splaygate::chain
