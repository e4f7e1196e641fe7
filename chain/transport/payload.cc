#include "chain/transport/payload.h"
#include "blockcache/policy/block.h"

#include <cstring>

namespace splaygate::chain {
namespace {

using RunKind = Chunk::Run::Kind;

constexpr size_t kMaxRunsInChunk = 512;

bool continues(const Chunk::Run& run, const Segment& segment) {
  return run.kind == segment.kind &&
         (run.kind != RunKind::kReference ||
          (run.volume == segment.place.volume && run.offset + run.bytes == segment.place.offset));
}

}  // namespace

bool is_zeroes(Bytes bytes) {
  return !bytes.empty() && bytes[0] == 0 &&
         std::memcmp(bytes.data(), bytes.data() + 1, bytes.size() - 1) == 0;
}

bool are_valid(const std::vector<DiskRun>& disk_runs, uint64_t message_bytes) {
  uint64_t end = 0;
  for (const DiskRun& run : disk_runs) {
    if (run.position < end || run.bytes < blockcache::kUnitBytes) return false;
    end = uint64_t{run.position} + run.bytes;
  }
  return end <= message_bytes;
}

Segments cut_into_segments(Bytes message, const std::vector<DiskRun>& disk_runs) {
  Segments segments;
  uint32_t at = 0;
  const auto add_until = [&](uint64_t end, const DiskRun* run) {
    while (at < end) {
      Segment& segment = segments.emplace_back();
      segment.position = at;
      segment.bytes = static_cast<uint32_t>(std::min(end - at, kPieceBytes));
      if (run != nullptr) {
        segment.offset = run->offset + (at - run->position);
        if (is_zeroes(message.subspan(at, segment.bytes))) segment.kind = RunKind::kZeroes;
      }
      at += segment.bytes;
    }
  };
  for (const DiskRun& run : disk_runs) {
    add_until(run.position, nullptr);
    add_until(uint64_t{run.position} + run.bytes, &run);
  }
  add_until(message.size(), nullptr);
  return segments;
}

void hash_content(Bytes message, Segments& segments) {
  for (Segment& segment : segments) {
    if (segment.is_content()) segment.hash = hash_piece(message.subspan(segment.position, segment.bytes));
  }
}

Chunk next_chunk(const Slice& message, std::span<const Segment>& rest, uint64_t max_literal_bytes) {
  Chunk chunk;
  std::vector<Extent> literals;
  // The few bytes that end a message get no chunk of their own.
  for (uint64_t literal_bytes = 0; !rest.empty() && chunk.runs.size() < kMaxRunsInChunk &&
                                   (literal_bytes < max_literal_bytes || rest.size() == 1);
       rest = rest.subspan(1)) {
    const Segment& segment = rest.front();
    const bool is_reference = segment.kind == RunKind::kReference;
    if (chunk.runs.empty() || !continues(chunk.runs.back(), segment)) {
      chunk.runs.push_back({segment.kind});
      if (is_reference) chunk.runs.back() = {segment.kind, 0, segment.place.volume, segment.place.offset};
    }
    Chunk::Run& run = chunk.runs.back();
    run.bytes += segment.bytes;
    if (is_reference) run.hashes.insert(run.hashes.end(), segment.hash.begin(), segment.hash.end());
    if (segment.kind != RunKind::kLiteral) continue;
    if (literals.empty() || literals.back().end() != segment.position)
      literals.push_back({segment.position, 0});
    literals.back().length += segment.bytes;
    literal_bytes += segment.bytes;
  }
  for (const Extent part : literals) chunk.literals.push_back(message.part(part.offset, part.length));
  return chunk;
}

}  // namespace splaygate::chain
