#include <fcntl.h>
#include <fmt/core.h>

#include "base/text.h"
#include "tools/benchmarks/benchmarks.h"
#include "tools/benchmarks/disk_floor.h"
#include "tools/rig/chain.h"
#include "tools/rig/tgt.h"

namespace splaygate::bench {
namespace {

using namespace std::chrono_literals;

// Into blocks that have been written before, as the journal's are.
rig::Measurement bare_writes(const std::string& path, Duration limit) {
  const io::Fd file(open(path.c_str(), O_WRONLY | O_DIRECT | O_CLOEXEC));
  Buffer block = Buffer::aligned(4 * kKiB);
  std::fill(block.bytes().begin(), block.bytes().end(), 1);
  std::vector<Duration> waits;
  const Time start = rig::now();
  for (Time time = start; time < start + limit; time += waits.back()) {
    const auto offset = static_cast<off_t>(waits.size() % 4096 * block.size());
    if (pwrite(file.get(), block.bytes().data(), block.size(), offset) < 0 || fdatasync(file.get()) != 0)
      throw std::runtime_error("cannot write " + path);
    waits.push_back(rig::now() - time);
  }
  return rig::summarise(waits, rig::now() - start);
}

// Per second, over a burst of random FUA writes and the wait for the last of them to reach the origin.
double destage_rate(const rig::Gateway& gateway, Extent span, uint64_t seed) {
  constexpr uint64_t kWrites = 10'000;
  const Time start = rig::now();
  rig::measure_fua_writes(gateway.lun(), rig::uniform(span, 4 * kKiB, seed, kWrites), 1);
  if (gateway.ctl({"volume", "flush", "disk"}).status != 0)
    throw std::runtime_error("the journal did not drain");
  return kWrites / seconds_of(rig::now() - start);
}

rig::Measurement fio_reads(const std::string& path, Extent span, unsigned depth) {
  const std::string report = rig::run_checked(
      {"fio", "--name=tier", "--readonly", "--rw=randread", "--bs=4k", "--direct=1", "--ioengine=io_uring",
       "--minimal", "--time_based", "--runtime=1", "--filename=" + path, fmt::format("--iodepth={}", depth),
       fmt::format("--offset={}", span.offset), fmt::format("--size={}", span.length)});
  // The terse format's field for the reads per second.
  return {.per_second = std::stod(std::string(split(report, ';').at(7)))};
}

// Each round's rates.
struct TierRounds {
  void add_row(Table& table, std::string name) const {
    const Comparison ours(gateway, fio);
    const Comparison bare(floor, fio);
    const auto rate = [](const rig::Measurement& side) { return fmt::format("{:.0f}", side.per_second); };
    table.add({std::move(name), rate(ours.first), format_duration(ours.first.median), rate(ours.second),
               fmt::format("{:.2f}", ours.ratio), rate(bare.first), fmt::format("{:.2f}", bare.ratio)});
  }

  // For each side, the depth with the best median.
  static TierRounds best_of(const std::vector<TierRounds>& depths) {
    TierRounds best;
    for (const auto side : {&TierRounds::gateway, &TierRounds::floor, &TierRounds::fio}) {
      const auto rate = [&](const TierRounds& at) { return Comparison(at.*side, at.fio).first.per_second; };
      best.*side = std::ranges::max(depths, {}, rate).*side;
    }
    return best;
  }

  std::vector<rig::Measurement> gateway;
  std::vector<rig::Measurement> floor;
  std::vector<rig::Measurement> fio;
};

}  // namespace

void write_back(unsigned rounds) {
  const rig::Scratch disk(rig::Scratch::Place::kOnDisk);
  const Extent span{0, 256 * kMiB};
  const auto journal = [&](const char* name) {
    return fmt::format("journal: {{path: {}, size: 256MiB}}", disk.path(name));
  };
  {
    const rig::Tgt tgt({.bytes = span.length});
    const rig::Relay link(tgt.lun().port, kLongLink);
    const rig::Gateway gateway(rig::Gateway::one_volume(
        tgt.lun().via(link.port()).url(), 64 * kMiB, "mode: write-back, destage: merged", journal("alone")));
    const std::string bare = disk.text_file("bare", std::string(16 * kMiB, 0));
    uint64_t seed = 0;
    const auto through_gateway = [&] {
      const rig::Measurement writes =
          rig::measure_fua_writes(gateway.lun(), rig::uniform(span, 4 * kKiB, ++seed), 1, 1s);
      gateway.ctl({"volume", "flush", "disk"});
      return writes;
    };
    Table table = side_by_side("splaygate", "bare");
    add_row(table, "4 KiB FUA writes, depth 1",
            {rounds, through_gateway, [&] { return bare_writes(bare, 1s); }});
    fmt::print("Write-back with the origin {} away, against a write and sync on the journal's disk\n{}",
               format_duration(kLongLink), table.text());
    fmt::print("merged, with no home between: {:.0f} writes destaged a second\n",
               destage_rate(gateway, span, ++seed));
  }
  for (const char* order : {"merged", "ordered"}) {
    const rig::Tgt tgt({.bytes = span.length});
    const rig::Chain nodes(
        {.origin = tgt.lun().url(),
         .nodes = {{"dc"}, {.name = "branch", .exports = true, .cache_keys = journal(order)}},
         .links = {{"branch", "dc", kLongLink}},
         .volume_keys = fmt::format("home: dc, owner: branch, mode: write-back, destage: {}", order)});
    nodes.await_health();
    std::vector<double> rates;
    rates.reserve(rounds);
    for (unsigned round = 0; round < rounds; ++round)
      rates.push_back(destage_rate(nodes["branch"], span, round));
    std::sort(rates.begin(), rates.end());
    fmt::print("{}, through a home: {:.0f} writes destaged a second\n", order, rates[rates.size() / 2]);
  }
}

void tier(unsigned rounds) {
  const Extent span{0, 256 * kMiB};
  const rig::Tgt tgt({.bytes = span.length});
  Table table({"", "splaygate/s", "median", "fio/s", "ratio", "floor/s", "its ratio"});
  uint64_t seed = 0;
  uint64_t fetched = 0;
  // Blocks are cut as they were first read, and a block is read whole for its checksum.
  for (const uint64_t block_bytes : {4 * kKiB, 16 * kKiB}) {
    const rig::Scratch disk(rig::Scratch::Place::kOnDisk);
    const std::string keys = fmt::format("disk: {{path: {}, size: 320MiB}}", disk.path("tier"));
    rig::Gateway gateway(rig::Gateway::one_volume(tgt.lun().url(), 2 * kMiB, "prefetch: off", keys));
    rig::measure_reads(gateway.lun(), rig::sequential(span, block_bytes), 32);
    gateway.stop();
    gateway.configure(rig::Gateway::one_volume(tgt.lun().url(), 2 * kMiB, {}, keys));
    gateway.start();

    // fio and the floor keep to the part of the file that has been written: the rest costs the disk nothing.
    const Extent written{8 * kMiB, span.length - 8 * kMiB};
    const DiskFloor floor(disk.path("tier"));
    // Each round has all depths, since the sides are at their best at different ones and the machine drifts.
    constexpr std::array kDepths{1U, 32U, 128U};
    std::vector<TierRounds> depths(kDepths.size());
    for (size_t turn = 0; turn < rounds * kDepths.size(); ++turn) {
      const unsigned depth = kDepths[turn % kDepths.size()];
      const auto reads = [&](const rig::Lun& lun, Extent range) {
        return rig::measure_reads(lun, rig::uniform(range, 4 * kKiB, ++seed), depth, 1s);
      };
      TierRounds& rates = depths[turn % kDepths.size()];
      rates.gateway.push_back(reads(gateway.lun(), span));
      rates.fio.push_back(fio_reads(disk.path("tier"), written, depth));
      rates.floor.push_back(reads(floor.lun(), written));
    }
    for (size_t i = 0; i < kDepths.size(); ++i)
      depths[i].add_row(table, fmt::format("{} blocks, depth {}", format_size(block_bytes), kDepths[i]));
    TierRounds::best_of(depths).add_row(table,
                                        fmt::format("{} blocks, each one's best", format_size(block_bytes)));
    fetched += gateway.stat("origin/reads/bytes");
  }
  fmt::print("Random 4 KiB reads from the disk tier, against fio on its file\n{}", table.text());
  fmt::print("{} came from the origin\n", format_size(fetched));
}

}  // namespace splaygate::bench
