#include "blockcache/prefetch/neighbourhood.h"

#include "base/hash.h"

namespace splaygate::blockcache {
namespace {

using Odds = Neighbourhood::Odds;
using OddsByReads = std::array<Odds, Neighbourhood::kMaxReads>;

// The odds rest on about this many windows.
constexpr float kOddsMemory = 128;
// A volume starts as if this many windows had had no further read, so that a chance or two is not followed.
constexpr float kDoubt = 2;
// In a region, the volume's odds weigh as much as this many windows of its own.
constexpr float kVolumeWeight = 24;
constexpr double kMaxChance = 0.95;
// Random reads come back to a window by chance too, but then it only takes the place of data as good.
constexpr double kMinFurtherReads = 0.4;
constexpr double kMinChance = 0.2;

// The clocks of the widths count these, and wrap around.
constexpr uint64_t kClockStepBytes = 4 * kKiB;
constexpr uint32_t kClockMask = (1U << 29) - 1;

// A read that needs a piece of a window waits for all of that piece.
constexpr uint64_t kPieceBytes = 64 * kKiB;

constexpr uint64_t bytes_of_width(size_t width) { return Neighbourhood::kMinWidthBytes << width; }

uint64_t place_hash(VolumeId volume, uint64_t offset, uint64_t bytes) {
  // The lowest bit that is set gives the size.
  return mix(key_of(volume, round_down(offset, bytes) + bytes / 2));
}

// It stops short of denormal numbers, which are slow.
float fade(float count) { return count < 0.001F ? 0 : count - count / kOddsMemory; }

void note_reads(OddsByReads& odds, size_t reads) {
  if (reads > 1) ++odds[reads - 2].continued;
  Odds& reached = odds[std::min(reads, odds.size()) - 1];
  // A new window ages all of them, since random reads would seldom correct those of later reads.
  for (Odds& ageing : reads == 1 ? std::span<Odds>(odds) : std::span(&reached, 1))
    ageing = {fade(ageing.windows), fade(ageing.continued)};
  ++reached.windows;
}

double chance_of_more(Odds region, Odds volume) {
  const float overall = volume.continued / (volume.windows + kDoubt);
  return std::min<double>((region.continued + kVolumeWeight * overall) / (region.windows + kVolumeWeight),
                          kMaxChance);
}

// What it gains, in bytes, to fetch a window that has had `reads`. It is 0 if more is gained by waiting to
// see whether the window gets another.
double gain_of_fetching(const OddsByReads& region, const OddsByReads& volume, size_t reads, double cost,
                        double miss_bytes) {
  if (chance_of_more(region[reads - 1], volume[reads - 1]) < kMinChance) return 0;
  const double last_chance = chance_of_more(region.back(), volume.back());
  double further_reads = last_chance / (1 - last_chance);
  double now = further_reads * miss_bytes - cost;
  double later = 0;
  for (size_t n = region.size() - 1; n >= reads; --n) {
    const double chance = chance_of_more(region[n - 1], volume[n - 1]);
    later = chance * std::max(now, later);
    further_reads = chance * (1 + further_reads);
    now = further_reads * miss_bytes - cost;
  }
  return now > later && further_reads >= kMinFurtherReads ? now : 0;
}

// The nearest pieces first, and what follows the read before what precedes it.
void advise_around(Extent read, Extent window, Advice& advice) {
  Extent after = window.from(read.end());
  Extent before = Extent::between(window.offset, read.offset);
  while (!after.empty() || !before.empty()) {
    const Extent next = after.first(kPieceBytes);
    const Extent previous = before.from(before.end() - std::min(before.length, kPieceBytes));
    // A shorter fetch would be widened into the read, which would then have to wait for it.
    for (const Extent piece : {next, previous}) {
      if (piece.length >= kMinBlockBytes) advice.add(piece, PredictorKind::kNeighbourhood);
    }
    after = after.from(next.end());
    before.length -= previous.length;
  }
}

}  // namespace

void Neighbourhood::observe(const ObservedRead& read, History& history, Turnover turnover, Terms terms,
                            Advice& advice) {
  Region& region = region_of(read);
  uint64_t best_bytes = 0;
  double best_gain = 0;
  for (size_t width = 0; width < kWidths; ++width) {
    const uint64_t bytes = bytes_of_width(width);
    if (bytes < 2 * read.extent.length) continue;
    const size_t counted = count_read(read, width, history, turnover);
    const size_t reads = std::min(counted, kMaxReads);
    // Before this window is counted as one without a further read.
    const double gain = bytes > terms.max_bytes ? 0
                                                : gain_of_fetching(region.odds[width], history.odds[width],
                                                                   reads, static_cast<double>(bytes),
                                                                   static_cast<double>(terms.miss_bytes));
    note_reads(region.odds[width], counted);
    note_reads(history.odds[width], counted);
    if (gain <= best_gain) continue;
    best_gain = gain;
    best_bytes = bytes;
  }
  if (best_bytes == 0) return;
  advise_around(read.extent, {round_down(read.extent.end() - 1, best_bytes), best_bytes}, advice);
}

Neighbourhood::Region& Neighbourhood::region_of(const ObservedRead& read) {
  const uint64_t hash = place_hash(read.volume, read.extent.offset, kRegionBytes);
  Region& region = regions_[(hash >> 32) % regions_.size()];
  if (region.tag != tag_of(hash)) region = {.tag = tag_of(hash)};
  return region;
}

// Returns the reads that the window has had with this one, up to kMaxReads + 1.
size_t Neighbourhood::count_read(const ObservedRead& read, size_t width, History& history,
                                 Turnover turnover) {
  const uint64_t hash = place_hash(read.volume, read.extent.end() - 1, bytes_of_width(width));
  const auto now =
      static_cast<uint32_t>((turnover.stored_bytes + history.widened_bytes[width]) / kClockStepBytes);
  Window* known = windows_.find(hash, [&](const Window& window) { return window.tag == tag_of(hash); });
  Window& window = known != nullptr ? windows_.use(hash, *known) : windows_.add(hash, {.tag = tag_of(hash)});
  if (known == nullptr || ((now - window.opened) & kClockMask) * kClockStepBytes > turnover.lifetime_bytes) {
    window = {tag_of(hash), now & kClockMask, 0};
    history.widened_bytes[width] += bytes_of_width(width);
  }
  if (window.reads <= kMaxReads) ++window.reads;
  return window.reads;
}

}  // namespace splaygate::blockcache
