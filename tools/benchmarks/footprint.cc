#include <fmt/core.h>

#include <numeric>
#include <thread>

#include "base/hash.h"
#include "base/table.h"
#include "base/text.h"
#include "blockcache/store/cache.h"
#include "tools/benchmarks/benchmarks.h"
#include "tools/rig/gateway.h"
#include "tools/rig/tgt.h"

namespace splaygate::bench {
namespace {

using blockcache::kMaxBlockBytes;
using blockcache::kMinBlockBytes;

// Reads items of 2 to 16 KiB, of three times as many as fit. Returns the share of the arena in use, sampled
// after it has turned over many times.
std::vector<double> arena_use_under_churn(blockcache::PolicyKind policy, uint64_t size_step) {
  constexpr uint64_t kArenaBytes = 256 * kMiB;
  constexpr uint64_t kItems = 3 * kArenaBytes / ((kMinBlockBytes + kMaxBlockBytes) / 2);
  constexpr uint64_t kWarmUpReads = 1'000'000;
  blockcache::Cache cache(kArenaBytes, policy);
  const blockcache::VolumeId volume = cache.add_volume();
  const std::vector<uint8_t> data(kMaxBlockBytes);
  std::vector<double> samples;
  for (uint64_t read = 0; read < 2 * kWarmUpReads; ++read) {
    const uint64_t item = mix(read) % kItems;
    const Extent range{
        item * 2 * kMaxBlockBytes,
        kMinBlockBytes + mix(~item) % ((kMaxBlockBytes - kMinBlockBytes) / size_step + 1) * size_step};
    cache.fill(volume, range.offset, Bytes(data).first(range.length));
    cache.touch(volume, range);
    if (read >= kWarmUpReads && read % 1000 == 0)
      samples.push_back(100.0 * static_cast<double>(cache.usage().used_bytes) / kArenaBytes);
  }
  return samples;
}

}  // namespace

void space(unsigned /*rounds*/) {
  Table table({"policy", "sizes in steps of", "mean", "lowest"});
  for (const auto policy : {blockcache::PolicyKind::kIlru, blockcache::PolicyKind::kLru}) {
    for (const uint64_t step : {uint64_t{512}, 2 * kKiB}) {
      const std::vector<double> samples = arena_use_under_churn(policy, step);
      table.add({std::string(blockcache::kPolicyNames[static_cast<size_t>(policy)]), format_size(step),
                 fmt::format("{:.1f}%", std::accumulate(samples.begin(), samples.end(), 0.0) /
                                            static_cast<double>(samples.size())),
                 fmt::format("{:.1f}%", *std::min_element(samples.begin(), samples.end()))});
    }
  }
  fmt::print("Share of a 256 MiB arena that holds data, under churn with blocks of 2-16 KiB\n{}",
             table.text());
}

void memory(unsigned /*rounds*/) {
  constexpr int kSessions = 8;
  const rig::Tgt tgt({.bytes = 64 * kGiB});
  Table table({"cache.memory", "in use", "blocks", "peak resident", "limit"});
  for (const uint64_t bytes : {256 * kMiB, 4 * kGiB}) {
    const rig::Gateway gateway(rig::Gateway::one_volume(tgt.lun().url(), bytes, "prefetch: off"));
    // The smallest blocks need the most records, and the largest reads the most buffers.
    rig::measure_reads(gateway.lun(), rig::sequential({0, bytes + bytes / 16}, kMinBlockBytes), 128);
    const std::string used = format_size(std::stoull(gateway.query("stats", "/cache/used_bytes")));
    const std::string blocks = gateway.query("stats", "/cache/blocks");
    std::vector<std::jthread> sessions;
    sessions.reserve(kSessions);
    for (uint64_t seed = 0; seed < kSessions; ++seed) {
      sessions.emplace_back([&, seed] {
        rig::measure_reads(gateway.lun(), rig::uniform({8 * kGiB, 32 * kGiB}, 4 * kMiB, seed, 64), 32);
      });
    }
    sessions.clear();
    table.add({format_size(bytes), used, blocks,
               fmt::format("{} MiB", gateway.process().peak_resident_bytes() / kMiB),
               fmt::format("{} MiB", (bytes + bytes / 20) / kMiB + 64)});
  }
  fmt::print(
      "Memory with the cache full of 2 KiB blocks, and then {} sessions missing with 4 MiB reads at depth "
      "32\n{}",
      kSessions, table.text());
}

}  // namespace splaygate::bench
