#include <fmt/core.h>

#include <thread>

#include "base/text.h"
#include "tools/benchmarks/benchmarks.h"
#include "tools/rig/gateway.h"
#include "tools/rig/relay.h"
#include "tools/rig/tgt.h"

namespace splaygate::bench {
namespace {

constexpr uint64_t kScanRequestBytes = 64 * kKiB;
constexpr Extent kScattered{32 * kGiB, 32 * kGiB};

// A gateway with the origin at the far end of a long link.
struct Distant {
  Distant(const rig::Tgt& tgt, uint64_t memory_bytes, const std::string& keys = {},
          uint64_t bytes_per_second = 0)
      : link(tgt.lun().port, kLongLink, bytes_per_second),
        direct(tgt.lun().via(link.port())),
        gateway(rig::Gateway::one_volume(direct.url(), memory_bytes, keys)) {}

  rig::Relay link;
  rig::Lun direct;
  rig::Gateway gateway;
};

Comparison cold_scan(unsigned rounds, const rig::Tgt& tgt) {
  const Distant site(tgt, 256 * kMiB);
  uint64_t scans = 0;
  const auto scan = [&](const rig::Lun& lun) {
    return [&] {
      return rig::measure_reads(
          lun, rig::sequential({++scans * kGiB % (16 * kGiB), 128 * kMiB}, kScanRequestBytes), 1,
          std::chrono::seconds(2));
    };
  };
  return {rounds, scan(site.gateway.lun()), scan(site.direct)};
}

Comparison repeated_sequence(unsigned rounds, const rig::Tgt& tgt) {
  constexpr uint64_t kMemoryBytes = 16 * kMiB;
  constexpr uint64_t kReads = 200;
  const Distant site(tgt, kMemoryBytes);
  uint64_t seed = 0;
  const auto sequence = [&] {
    return rig::measure_reads(site.gateway.lun(), rig::uniform(kScattered, 4 * kKiB, seed, kReads), 1);
  };
  const auto first = [&] {
    ++seed;
    return sequence();
  };
  const auto again = [&] {
    rig::measure_reads(
        site.gateway.lun(),
        rig::uniform({0, 16 * kGiB}, kScanRequestBytes, seed, 8 * kMemoryBytes / kScanRequestBytes), 64);
    const uint64_t before = site.gateway.stat("origin/reads/bytes");
    const rig::Measurement measurement = sequence();
    if (site.gateway.stat("origin/reads/bytes") - before < kReads * 4 * kKiB * 9 / 10)
      throw std::runtime_error("the sequence was not evicted");
    return measurement;
  };
  return Comparison(rounds, first, again).reversed();
}

// Four random readers beside a scan, on a link of 100 Mbit/s. At depth 8 the scan fills it without
// prefetching.
rig::Measurement demand_beside_a_scan(const rig::Tgt& tgt, const char* mode, unsigned scan_depth) {
  const Distant site(tgt, 256 * kMiB, fmt::format("prefetch: {}", mode), 12'500'000);
  const std::jthread scanner([&] {
    rig::measure_reads(site.gateway.lun(), rig::sequential({0, kGiB}, kScanRequestBytes), scan_depth,
                       std::chrono::seconds(4));
  });
  std::this_thread::sleep_for(std::chrono::milliseconds(500));
  return rig::measure_reads(site.gateway.lun(), rig::uniform(kScattered, 4 * kKiB, 1), 4,
                            std::chrono::seconds(3));
}

double fetched_per_byte_of_random_reads(const rig::Tgt& tgt) {
  const Distant site(tgt, 16 * kMiB);
  rig::measure_reads(site.gateway.lun(), rig::uniform({0, kGiB}, kScanRequestBytes, 1, 8000), 64);
  return static_cast<double>(site.gateway.stat("origin/reads/bytes")) /
         static_cast<double>(site.gateway.stat("served/reads/bytes"));
}

}  // namespace

void prefetch(unsigned rounds) {
  const rig::Tgt tgt({.bytes = 64 * kGiB});
  Table table = side_by_side("prefetch", "other");
  add_row(table, "cold scan, 64 KiB at depth 1, against direct", cold_scan(rounds, tgt));
  add_row(table, "random sequence after eviction, against its first time", repeated_sequence(rounds, tgt));
  for (const unsigned depth : {1U, 8U}) {
    const auto with = [&](const char* mode) {
      return [&, mode] { return demand_beside_a_scan(tgt, mode, depth); };
    };
    add_row(table, fmt::format("misses beside a depth-{} scan at 100 Mbit/s, against off", depth),
            Comparison(rounds, with("auto"), with("off")));
  }
  fmt::print(
      "Prefetching with the origin {} away\n{}uniformly random reads fetch {:.3f} times what they read\n",
      format_duration(kLongLink), table.text(), fetched_per_byte_of_random_reads(tgt));
}

}  // namespace splaygate::bench
