#include "tools/rig/chain.h"

#include <fmt/core.h>

#include "base/table.h"
#include "base/text.h"
#include "tools/benchmarks/benchmarks.h"
#include "tools/rig/tgt.h"

namespace splaygate::bench {

void chain(unsigned rounds) {
  using namespace std::chrono_literals;
  constexpr Extent kCached{0, 64 * kMiB};
  constexpr uint64_t kMemoryBytes = 128 * kMiB;
  constexpr Duration kNear = 4ms;
  constexpr Duration kFar = 16ms;
  const rig::Tgt tgt({.bytes = 64 * kGiB});
  const rig::Chain nodes({.origin = tgt.lun().url(),
                          .nodes = {{"dc"}, {"region"}, {"branch", true}},
                          .links = {{"branch", "region", kNear}, {"region", "dc", kFar}},
                          .chain_keys = "lease: 5s",
                          .memory_bytes = kMemoryBytes});
  nodes.await_health();
  const rig::Lun chained = nodes["branch"].lun();
  const rig::Gateway alone(rig::Gateway::one_volume(tgt.lun().url(), kMemoryBytes));
  for (const rig::Lun& lun : {chained, alone.lun()})
    rig::measure_reads(lun, rig::sequential(kCached, kMiB), 4);
  const rig::Relay far(tgt.lun().port, kFar);
  const rig::Relay near(far.port(), kNear);

  Table table = side_by_side("chain", "other");
  const Extent cold = Extent::between(kCached.end(), tgt.options.bytes);
  add_row(table, "miss, depth 1, against tgt over the same links",
          compare_random_reads(rounds, chained, tgt.lun().via(near.port()), cold, 4 * kKiB, 1));
  for (const unsigned depth : {1U, 32U}) {
    add_row(table, fmt::format("hit, depth {}, against no chain", depth),
            compare_random_reads(rounds, chained, alone.lun(), kCached, 4 * kKiB, depth));
  }
  fmt::print("Random 4 KiB reads through three nodes, with TLS and links of {} and {}\n{}",
             format_duration(kNear), format_duration(kFar), table.text());
}

}  // namespace splaygate::bench
