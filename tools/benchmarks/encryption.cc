#include <fmt/core.h>

#include "tools/benchmarks/benchmarks.h"
#include "tools/rig/gateway.h"
#include "tools/rig/tgt.h"

namespace splaygate::bench {
namespace {

constexpr Extent kOnTheTier{0, 128 * kMiB};
constexpr Extent kInMemory{0, 4 * kMiB};

struct GatewayWithDisks {
  explicit GatewayWithDisks(bool encrypts)
      : gateway(rig::Gateway::one_volume(
            tgt.lun().url(), 2 * kInMemory.length, "mode: write-back, destage: merged, prefetch: off",
            fmt::format(
                "disk: {{path: {}, size: 256MiB}}, journal: {{path: {}, size: 128MiB}}, {}",
                disk.path("tier"), disk.path("journal"),
                encrypts ? "encryption_key_file: " + disk.text_file("key", "sixteen bytes or more") : ""))) {
    rig::measure_reads(gateway.lun(), rig::sequential(kOnTheTier, 16 * kKiB), 32);
  }

  rig::Measurement write(uint64_t bytes, uint64_t seed) const {
    const rig::Measurement writes = rig::measure_fua_writes(
        gateway.lun(), rig::uniform({kOnTheTier.end(), kOnTheTier.length}, bytes, seed), 1,
        std::chrono::seconds(1));
    gateway.ctl({"volume", "flush", "disk"});
    return writes;
  }

  rig::Scratch disk{rig::Scratch::Place::kOnDisk};
  rig::Tgt tgt{{.bytes = 2 * kOnTheTier.length}};
  rig::Gateway gateway;
};

}  // namespace

void encryption(unsigned rounds) {
  const GatewayWithDisks encrypted(true);
  const GatewayWithDisks plain(false);
  Table table = side_by_side("encrypted", "plain");
  for (const auto& [level, span] : {std::pair{"tier", kOnTheTier}, {"memory", kInMemory}}) {
    for (const unsigned depth : {1U, 32U}) {
      add_row(
          table, fmt::format("4 KiB {} hits, depth {}", level, depth),
          compare_random_reads(rounds, encrypted.gateway.lun(), plain.gateway.lun(), span, 4 * kKiB, depth));
    }
  }
  uint64_t seed = 0;
  for (const uint64_t bytes : {4 * kKiB, 64 * kKiB}) {
    add_row(
        table, fmt::format("{} KiB FUA writes, depth 1", bytes / kKiB),
        {rounds, [&] { return encrypted.write(bytes, ++seed); }, [&] { return plain.write(bytes, ++seed); }});
  }
  fmt::print("With cache.encryption_key_file, and without\n{}", table.text());
}

}  // namespace splaygate::bench
