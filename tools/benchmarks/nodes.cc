// How a chain's costs grow with its nodes. The time is simulated, so every machine gives the same figures.

#include <fmt/core.h>

#include "base/text.h"
#include "tests/chain/enterprise.h"
#include "tools/benchmarks/benchmarks.h"

namespace splaygate::bench {
namespace {

constexpr size_t kWritesOfEachKind = 21;
// Nodes report up to a minute apart.
constexpr Duration kIdleTime = std::chrono::seconds(64);

test::Enterprise::Written median_write(test::Enterprise& chain, bool held_by_all) {
  std::array<test::Enterprise::Written, kWritesOfEachKind> all;
  for (test::Enterprise::Written& written : all) written = chain.write(held_by_all);
  std::ranges::sort(all, {}, &test::Enterprise::Written::latency);
  return all[all.size() / 2];
}

std::string whole_number(double value) { return fmt::format("{:.0f}", value); }
std::string in_kib(double bytes) { return fmt::format("{:.1f}", bytes / kKiB); }
std::string in_ms(Duration time) { return fmt::format("{:.0f} ms", seconds_of(time) * 1000); }

}  // namespace

void nodes(unsigned /*rounds*/) {
  Table writes({"nodes", "write, held by none", "held by all", "invalidations", "after a region dies"});
  Table traffic({"nodes", "lease messages/s: home", "busiest", "all", "gossip/s: messages", "KiB",
                 "KiB at busiest", "heartbeats/s"});
  for (const size_t size : {10U, 30U, 100U, 300U, 1000U}) {
    test::Enterprise chain(size, 1);
    const test::Enterprise::Traffic idle = chain.idle(kIdleTime);
    traffic.add({std::to_string(size), whole_number(idle.leases_at_home),
                 whole_number(idle.leases_at_busiest), whole_number(idle.leases), whole_number(idle.gossip),
                 in_kib(idle.gossip_bytes), in_kib(idle.gossip_bytes_at_busiest), whole_number(idle.others)});
    const test::Enterprise::Written alone = median_write(chain, false);
    const test::Enterprise::Written shared = median_write(chain, true);
    writes.add({std::to_string(size), in_ms(alone.latency), in_ms(shared.latency),
                std::to_string(shared.invalidations), in_ms(chain.lose_a_region())});
  }
  fmt::print("{}\n{}", writes.text(), traffic.text());
}

}  // namespace splaygate::bench
