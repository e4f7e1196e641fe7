#include <fmt/core.h>

#include <future>

#include "base/text.h"
#include "tools/benchmarks/contest.h"
#include "tools/benchmarks/floor.h"
#include "tools/benchmarks/istgt.h"
#include "tools/rig/gateway.h"
#include "tools/rig/relay.h"
#include "tools/rig/tgt.h"
#include "tools/splaysim/chart.h"

namespace splaygate::bench {
namespace {

constexpr Extent kHotSpan{0, 512 * kMiB};
constexpr uint64_t kCacheBytes = 600 * kMiB;
constexpr Duration kRound = std::chrono::seconds(1);
constexpr unsigned kDeep = 32;

// So that a target reads pages that exist.
void fill(const rig::Tgt& tgt) {
  const std::vector<uint8_t> data(4 * kMiB, 1);
  for (uint64_t at = 0; at < kHotSpan.length; at += data.size()) rig::write_range(tgt.file(), at, data);
}

void warm(const rig::Gateway& gateway, Extent span = kHotSpan) {
  rig::measure_reads(gateway.lun(), rig::sequential(span, kMiB), 16);
}

Contest::Load random_reads(Extent span, uint64_t bytes, unsigned depth, unsigned sessions = 1) {
  return [=](const rig::Lun& lun, uint64_t seed) {
    return rig::measure_reads(lun, rig::uniform(span, bytes, seed), depth, kRound, sessions);
  };
}

Contest::Load random_writes(Extent span, uint64_t bytes, unsigned depth) {
  return [=](const rig::Lun& lun, uint64_t seed) {
    return rig::measure_writes(lun, rig::uniform(span, bytes, seed), depth, kRound);
  };
}

void print_idle_use(const std::vector<std::pair<const char*, const rig::Process*>>& targets) {
  constexpr Duration kWatched = std::chrono::seconds(5);
  std::vector<Duration> before;
  before.reserve(targets.size());
  for (const auto& target : targets) before.push_back(target.second->processor_time());
  std::this_thread::sleep_for(kWatched);
  for (size_t i = 0; i < targets.size(); ++i) {
    fmt::print("idle, {} uses {:.3f}% of a core\n", targets[i].first,
               100 * seconds_of(targets[i].second->processor_time() - before[i]) / seconds_of(kWatched));
  }
}

}  // namespace

void hits(unsigned rounds) {
  const rig::Tgt tgt({.bytes = kHotSpan.length});
  fill(tgt);
  const rig::Gateway gateway(rig::Gateway::one_volume(tgt.lun().url(), kCacheBytes));
  warm(gateway);
  const Floor floor(kHotSpan.length);
  Istgt istgt(tgt.file(), kHotSpan.length);

  const std::vector<Contest::Entrant> entrants{
      {"splaygate", gateway.lun()}, {"floor", floor.lun()}, {"tgt", tgt.lun()}, {"istgt", istgt.lun()}};
  Contest contest(rounds, entrants);
  sim::Chart chart{"Random 4 KiB reads over loopback",
                   "512 MiB of data in memory, one session",
                   "commands in flight",
                   "thousand reads a second",
                   true,
                   {},
                   {}};
  for (const Contest::Entrant& entrant : entrants) chart.series.push_back({entrant.name, {}});
  for (const unsigned depth : {1U, 4U, 16U, kDeep}) {
    const auto results =
        contest.run(fmt::format("4 KiB, depth {}", depth), random_reads(kHotSpan, 4 * kKiB, depth));
    const auto x = static_cast<double>(depth);
    chart.x_ticks.push_back({x, std::to_string(depth)});
    for (size_t i = 0; i < results.size(); ++i)
      chart.series[i].points.push_back({x, results[i].per_second / 1000});
  }
  contest.run("256 KiB, depth 8", random_reads(kHotSpan, 256 * kKiB, 8));

  const std::string picture = rig::program("hits.svg");
  sim::save_chart(chart, picture);
  fmt::print("Random reads of {} of cached data; chart in {}\n{}", format_size(kHotSpan.length), picture,
             contest.text());
  print_idle_use({{"splaygate", &gateway.process()}, {"tgt", &tgt.process()}, {"istgt", &istgt.process()}});
}

void scale(unsigned rounds) {
  constexpr Extent kWideSpan{0, 5 * kGiB};
  const rig::Tgt tgt({.bytes = 1024 * kGiB});
  fill(tgt);
  const rig::Gateway gateway(rig::Gateway::one_volume(tgt.lun().url(), kCacheBytes));
  warm(gateway);
  uint64_t seed = 0;
  const auto reads = [&seed](const rig::Lun& lun, Extent span, unsigned depth, unsigned sessions = 1) {
    return [=, &seed] { return random_reads(span, 4 * kKiB, depth, sessions)(lun, ++seed); };
  };

  Table table = side_by_side("scaled", "plain");
  {
    const rig::Gateway large(rig::Gateway::one_volume(tgt.lun().url(), kWideSpan.length + 256 * kMiB));
    warm(large, kWideSpan);
    add_row(table, "over 5 GiB",
            {rounds, reads(large.lun(), kWideSpan, kDeep), reads(gateway.lun(), kHotSpan, kDeep)});
  }
  Istgt istgt(tgt.file(), kHotSpan.length);
  for (const auto& [name, lun] :
       {std::pair{"splaygate", gateway.lun()}, {"tgt", tgt.lun()}, {"istgt", istgt.lun()}}) {
    add_row(table, fmt::format("32 sessions, {}", name),
            {rounds, reads(lun, kHotSpan, kDeep, 32), reads(lun, kHotSpan, kDeep)});
  }
  fmt::print("Random 4 KiB hits at depth 32, against one session on {}\n{}", format_size(kHotSpan.length),
             table.text());
}

void neighbour(unsigned rounds) {
  const rig::Tgt tgt({.bytes = 1024 * kGiB});
  fill(tgt);
  Istgt istgt(tgt.file(), tgt.options.bytes);
  const rig::Gateway gateway(rig::Gateway::one_volume(tgt.lun().url(), kCacheBytes));
  warm(gateway);

  // Small enough to stay cached while the stream fills the rest.
  const Contest::Load hot_reads = random_reads(kHotSpan.first(16 * kMiB), 4 * kKiB, 1);
  Extent cold = Extent::between(kHotSpan.end(), tgt.options.bytes);
  const auto beside_stream = [&](const rig::Lun& lun, uint64_t seed) {
    std::future<rig::Measurement> stream = std::async(
        std::launch::async, [&] { return rig::measure_reads(lun, rig::sequential(cold, kMiB), 8, kRound); });
    const rig::Measurement reads = hot_reads(lun, seed);
    cold = cold.from(cold.offset + stream.get().requests * kMiB);
    return reads;
  };
  Contest contest(rounds, {{"splaygate", gateway.lun()}, {"tgt", tgt.lun()}, {"istgt", istgt.lun()}});
  contest.run("alone", hot_reads);
  contest.run("beside the stream", beside_stream);
  const double missed = static_cast<double>(gateway.stat("origin/reads/bytes") - kHotSpan.length);
  fmt::print("Random 4 KiB hits at depth 1, while another session streams 1 MiB misses at depth 8\n{}",
             contest.text());
  fmt::print("Through splaygate the stream ran at {:.2f} GB/s, and {} blocks were evicted\n",
             missed / 1e9 / seconds_of(rounds * kRound), gateway.query("stats", "/cache/evictions"));
}

void distance(unsigned rounds) {
  const rig::Tgt tgt({.bytes = 64 * kGiB});
  fill(tgt);
  Istgt istgt(tgt.file(), tgt.options.bytes);
  const rig::Relay link(tgt.lun().port, kLongLink);
  const rig::Relay other_link(istgt.lun().port, kLongLink);
  const rig::Lun direct = tgt.lun().via(link.port());
  const rig::Gateway gateway(rig::Gateway::one_volume(direct.url(), kCacheBytes));
  warm(gateway);

  Contest contest(
      rounds, {{"splaygate", gateway.lun()}, {"tgt", direct}, {"istgt", istgt.lun().via(other_link.port())}});
  const Extent cold = Extent::between(kHotSpan.end(), tgt.options.bytes);
  contest.run("4 KiB hits, depth 1", random_reads(kHotSpan, 4 * kKiB, 1));
  for (const unsigned depth : {1U, kDeep})
    contest.run(fmt::format("4 KiB misses, depth {}", depth), random_reads(cold, 4 * kKiB, depth));
  const auto writes = contest.run("1 MiB writes, depth 1", random_writes(kHotSpan, kMiB, 1));
  fmt::print("The gateway in front of tgt, against going direct over the same {}\n{}",
             format_duration(kLongLink), contest.text());
  fmt::print("A 1 MiB write takes {:.2f} round trips, and {:.2f} direct to tgt\n",
             seconds_of(writes[0].median) / seconds_of(kLongLink),
             seconds_of(writes[1].median) / seconds_of(kLongLink));
}

void overhead(unsigned rounds) {
  const rig::Tgt tgt({.bytes = 64 * kGiB});
  fill(tgt);
  Istgt istgt(tgt.file(), tgt.options.bytes);
  const rig::Gateway gateway(rig::Gateway::one_volume(tgt.lun().url(), kCacheBytes));
  warm(gateway);

  Contest contest(rounds, {{"splaygate", gateway.lun()}, {"tgt", tgt.lun()}, {"istgt", istgt.lun()}});
  contest.run("misses", random_reads(Extent::between(kHotSpan.end(), tgt.options.bytes), 4 * kKiB, kDeep));
  contest.run("writes", random_writes(kHotSpan, 4 * kKiB, kDeep));
  fmt::print("4 KiB at depth 32 through the gateway to tgt on loopback, against going direct\n{}",
             contest.text());
}

}  // namespace splaygate::bench
