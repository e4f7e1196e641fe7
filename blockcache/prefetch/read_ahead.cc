#include "blockcache/prefetch/read_ahead.h"

#include <cstdlib>

#include "base/hash.h"

namespace splaygate::blockcache {
namespace {

using Stream = ReadAhead::Stream;

constexpr uint64_t kZoneBytes = 512 * kKiB;
// Queues reorder reads and readers skip what they hold, so a sequential stream tolerates a jump of a few
// reads, up to this far.
constexpr uint64_t kMaxJumpBytes = kZoneBytes / 2;
constexpr uint64_t kMaxJumpReads = 2;
constexpr int64_t kMaxStrideBytes = 64 * kMiB;

// Random reads form short streams by chance, the more often the longer those are waited for. So a young
// stream must continue exactly and soon, and is read ahead of only for a reader whose streams tend to go on.
constexpr uint64_t kProvenReads = 4;
constexpr uint64_t kMaxYoungAge = 512;
constexpr uint32_t kThirdReadOneIn = 3;

constexpr uint64_t kMinWindowReads = 2;
constexpr uint64_t kThrottledWindowDivisor = 8;

uint64_t zone_hash(uint64_t reader, uint64_t offset) { return mix(reader + offset / kZoneBytes); }

uint64_t jump_for(Extent read) { return std::min(kMaxJumpReads * read.length, kMaxJumpBytes); }

// For how many reads of its reader a stream is waited for.
uint64_t life_of(const Stream& stream) {
  return kMaxYoungAge * (stream.reads < kProvenReads ? 1 : stream.reads);
}

bool continues(const Stream& stream, Extent read, uint32_t now) {
  const bool young = stream.reads < kProvenReads;
  if (now - stream.last_seen > life_of(stream)) return false;
  if (read.offset == stream.expected) return true;
  if (stream.stride != 0 || young) return false;
  return read.offset <= stream.expected + jump_for(read) && stream.expected <= read.offset + jump_for(read);
}

void resize_window(Stream& stream, const Access& read, Allowance allowance) {
  uint64_t window = stream.window;
  if (read.outcome == Outcome::kLate) window *= 2;
  // What was prefetched for this read did not last until it came.
  if (read.outcome == Outcome::kMiss && stream.lead >= read.extent.length) window -= window / 4;
  window = std::max(window, kMinWindowReads * read.extent.length);
  // A stream may end at any read, so what it has read so far bounds what is risked on it.
  const uint64_t risk = allowance.throttled
                            ? round_down(stream.bytes / kThrottledWindowDivisor, read.extent.length)
                            : stream.bytes;
  stream.window = static_cast<uint32_t>(std::min({window, risk, allowance.window_bytes}));
}

void advance_sequential(Stream& stream, Extent read, Advice& advice) {
  const uint64_t position = std::max(stream.expected, read.end());
  const Extent wanted =
      Extent::between(std::max(stream.expected + stream.lead, position), position + stream.window);
  // Topping up in batches saves commands.
  const bool due = wanted.length >= std::min<uint64_t>(stream.window / 4, Advice::kMaxPrefetchBytes);
  const uint64_t reach = due ? advice.add(wanted, PredictorKind::kReadAhead) : wanted.offset;
  stream.expected = position;
  stream.lead = static_cast<uint32_t>(std::max(reach, position) - position);
}

void advance_strided(Stream& stream, Extent read, Advice& advice) {
  const auto step = static_cast<uint64_t>(stream.stride);
  uint64_t lead = stream.lead - std::min<uint64_t>(stream.lead, read.length);
  for (; lead + read.length <= stream.window && !advice.full(); lead += read.length) {
    const uint64_t offset = read.offset + (lead / read.length + 1) * step;
    // A backward stride wraps around at the start of the disk.
    if (offset >= kMaxVolumeBytes) break;
    const size_t before = advice.prefetches().size();
    advice.add({offset, read.length}, PredictorKind::kReadAhead);
    if (advice.prefetches().size() == before) break;
  }
  stream.expected = read.offset + step;
  stream.lead = static_cast<uint32_t>(lead);
}

// The distance from the nearest stray.
int64_t stride_to(Extent read, const ReadAhead::History& history) {
  const auto unit = static_cast<uint32_t>(read.offset / kUnitBytes);
  // Without a branch, so that the compiler takes several at a time. The low bits say which one it was.
  constexpr uint32_t kPlaces = std::tuple_size_v<decltype(history.strays)>;
  constexpr uint32_t kTooFar = kMaxStrideBytes / kUnitBytes + 1;
  uint32_t nearest = UINT32_MAX;
  for (uint32_t i = 0; i < kPlaces; ++i) {
    const uint32_t stray = history.strays[i];
    nearest = std::min(nearest, std::min(std::min(unit - stray, stray - unit), kTooFar) * kPlaces + i);
  }
  if (nearest / kPlaces == kTooFar) return kMaxStrideBytes + 1;
  return static_cast<int32_t>(unit - history.strays[nearest % kPlaces]) * static_cast<int64_t>(kUnitBytes);
}

}  // namespace

void ReadAhead::anticipate(uint64_t reader, uint64_t offset) {
  streams_.anticipate(zone_hash(reader, offset));
}

const Stream* ReadAhead::follow(const Access& read, History& history, Allowance allowance, Advice& advice) {
  const uint32_t now = ++history.reads;
  if (history.streams_last == 0) return nullptr;
  --history.streams_last;
  const uint64_t offset = read.extent.offset;
  const uint64_t before = offset - std::min(offset, jump_for(read.extent));
  const uint64_t after = offset + jump_for(read.extent);
  Stream* found = find(read, now, before);
  if (found == nullptr && after / kZoneBytes != before / kZoneBytes) found = find(read, now, after);
  if (found == nullptr) return nullptr;

  Stream stream = *found;
  found->tag = 0;
  if (stream.reads < UINT32_MAX) ++stream.reads;
  stream.bytes += read.extent.length;
  if (read.fresh) stream.fresh_bytes += read.extent.length;
  stream.last_seen = now;
  history.streams_last = std::max(history.streams_last, life_of(stream));
  if (stream.reads == 2) history.third_reads.predicted();
  if (stream.reads == 3) history.third_reads.came_true();
  const bool trusted = stream.reads >= kProvenReads || history.third_reads.at_least_one_in(kThirdReadOneIn);
  resize_window(stream, read, trusted ? allowance : Allowance{});
  (stream.stride == 0 ? advance_sequential : advance_strided)(stream, read.extent, advice);
  return &streams_.add(zone_hash(read.reader, stream.expected), stream);
}

void ReadAhead::start(const Access& read, History& history) {
  const Extent extent = read.extent;
  Stream stream{.tag = tag_of(read.reader),
                .expected = extent.end(),
                .last_seen = history.reads,
                .bytes = extent.length,
                .fresh_bytes = read.fresh ? extent.length : 0};
  streams_.add(zone_hash(read.reader, stream.expected), stream);

  history.streams_last = std::max(history.streams_last, life_of(stream));
  stream.stride = stride_to(extent, history);
  history.strays[history.next_stray++ % history.strays.size()] =
      static_cast<uint32_t>(extent.offset / kUnitBytes);
  const auto length = static_cast<int64_t>(extent.length);
  if (std::abs(stream.stride) > kMaxStrideBytes || (stream.stride > -length && stream.stride <= length))
    return;
  stream.expected = extent.offset + static_cast<uint64_t>(stream.stride);
  streams_.add(zone_hash(read.reader, stream.expected), stream);
}

// Of the streams in one zone that `read` could continue, the longest.
Stream* ReadAhead::find(const Access& read, uint32_t now, uint64_t filed_under) {
  Stream* best = nullptr;
  for (Stream& stream : streams_.set_of(zone_hash(read.reader, filed_under))) {
    if (stream.tag != tag_of(read.reader) || !continues(stream, read.extent, now)) continue;
    if (best == nullptr || stream.reads > best->reads) best = &stream;
  }
  return best;
}

}  // namespace splaygate::blockcache
