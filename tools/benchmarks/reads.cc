#include <fmt/core.h>

#include "base/table.h"
#include "base/text.h"
#include "tools/benchmarks/benchmarks.h"
#include "tools/rig/gateway.h"
#include "tools/rig/relay.h"
#include "tools/rig/tgt.h"

namespace splaygate::bench {
namespace {

constexpr Extent kHotSpan{0, 512 * kMiB};
constexpr uint64_t kCacheBytes = 600 * kMiB;

// So that tgt reads pages that exist.
void fill(const rig::Tgt& tgt) {
  const std::vector<uint8_t> data(4 * kMiB, 1);
  for (uint64_t at = 0; at < kHotSpan.length; at += data.size()) rig::write_range(tgt.file(), at, data);
}

void warm(const rig::Gateway& gateway) {
  rig::measure_reads(gateway.lun(), rig::sequential(kHotSpan, kMiB), 16);
}

}  // namespace

void hits(unsigned rounds) {
  const rig::Tgt tgt({.bytes = kHotSpan.length});
  fill(tgt);
  const rig::Gateway gateway(rig::Gateway::one_volume(tgt.lun().url(), kCacheBytes));
  warm(gateway);

  Table table = side_by_side("splaygate", "tgt");
  for (const auto& [bytes, depth] : {std::pair{4 * kKiB, 1U}, {4 * kKiB, 32U}, {256 * kKiB, 8U}}) {
    add_row(table, fmt::format("{}, depth {}", format_size(bytes), depth),
            compare_random_reads(rounds, gateway.lun(), tgt.lun(), kHotSpan, bytes, depth));
  }
  fmt::print("Random reads of {} of cached data, against tgt on loopback\n{}", format_size(kHotSpan.length),
             table.text());
}

void distance(unsigned rounds) {
  const rig::Tgt tgt({.bytes = 64 * kGiB});
  fill(tgt);
  const rig::Relay link(tgt.lun().port, kLongLink);
  const rig::Lun direct = tgt.lun().via(link.port());
  const rig::Gateway gateway(rig::Gateway::one_volume(direct.url(), kCacheBytes));
  warm(gateway);

  const Extent cold = Extent::between(kHotSpan.end(), tgt.options.bytes);
  Table table = side_by_side("splaygate", "direct");
  for (const auto& [name, span] : {std::pair{"cached", kHotSpan}, {"missing", cold}}) {
    for (const unsigned depth : {1U, 32U}) {
      add_row(table, fmt::format("{}, depth {}", name, depth),
              compare_random_reads(rounds, gateway.lun(), direct, span, 4 * kKiB, depth));
    }
  }
  fmt::print("Random 4 KiB reads with tgt {} away, with and without the gateway\n{}",
             format_duration(kLongLink), table.text());
}

}  // namespace splaygate::bench
