// What sharing and compressing must not cost.

#include "base/text.h"
#include "tools/benchmarks/link/cases.h"
#include "tools/benchmarks/link/data.h"
#include "tools/benchmarks/link/figures.h"
#include "tools/benchmarks/link/probe.h"

namespace splaygate::bench::link {
namespace {

Table::Row compared(std::string what, double figure, double reference, const char* unit) {
  return {std::move(what), fmt::format("{:.1f} {}", figure, unit), fmt::format("{:.1f} {}", reference, unit),
          fmt::format("{:.2f}", figure / reference)};
}

double microseconds_of(Duration time) { return 1e6 * seconds_of(time); }

Rows hits_beside_drain(const Office::Options& options) {
  constexpr Extent kHot{Office::kVolumeBytes - 4 * kMiB, 4 * kMiB};
  const Office office(options);
  office.put_at_origin(Office::kDisk, kHot.offset, random_data(kHot.length, 1));
  office.read(Office::kDisk, kHot);
  const auto hits = [&](unsigned depth) {
    return rig::measure_reads(office.lun(), rig::uniform(kHot, 4 * kKiB, depth), depth, 1500ms);
  };
  const rig::Measurement idle_single = hits(1);
  const rig::Measurement idle_deep = hits(32);
  office.write(0, source_data(144 * kMiB));
  const rig::Measurement single = hits(1);
  const rig::Measurement deep = hits(32);
  if (office.branch().query("status", "/volumes/0/dirty_bytes") == "0")
    throw std::runtime_error("the journal was empty before the hits were measured");
  return {
      compared("depth 1, median", microseconds_of(single.median), microseconds_of(idle_single.median), "us"),
      compared("depth 1, 99%", microseconds_of(single.percentile_99),
               microseconds_of(idle_single.percentile_99), "us"),
      compared("depth 32", deep.per_second / 1000, idle_deep.per_second / 1000, "k/s")};
}

Rows memory_under_load(const Office::Options& options) {
  const Office office(options);
  const Data data = source_data(256 * kMiB);
  const uint64_t half = data.size() / 2;
  office.put_at_origin(Office::kOther, 0, Bytes(data).last(half));
  const auto warming = office.start_warming(Office::kOther, half);
  office.write(0, Bytes(data).first(half));
  std::this_thread::sleep_for(6s);
  check_warming(*warming);
  const uint64_t limit = options.memory_bytes + options.memory_bytes / 20 + 64 * kMiB;
  const auto peak = [&](const char* what, const rig::Gateway& node) {
    return compared(what, ratio_of(node.process().peak_resident_bytes(), kMiB), ratio_of(limit, kMiB), "MiB");
  };
  return {peak("the branch's peak", office.branch()), peak("the home's peak", office.home())};
}

Rows scan_and_miss(const Office::Options& options) {
  constexpr Extent kScanned{0, 512 * kMiB};
  const Office office(options);
  Probe probe(office, 4 * kKiB);
  office.put_at_origin(Office::kDisk, 0, random_data(kScanned.length, 1));
  const rig::Relay relay(office.origin().lun().port, options.round_trip);
  const rig::Lun straight = office.origin().lun().via(relay.port());

  const Duration miss = probe.measure(1s, 0s).times.median;
  const Duration straight_miss =
      rig::measure_reads(straight, rig::uniform(kScanned, 4 * kKiB, 1), 1, 1s).median;
  const auto scan = [&](const rig::Lun& lun) {
    return rig::measure_reads(lun, rig::sequential(kScanned, kMiB), 8, 3s).per_second;
  };
  return {compared("4 KiB miss, median", microseconds_of(miss), microseconds_of(straight_miss), "us"),
          compared("scan, 1 MiB at depth 8", scan(office.lun()), scan(straight), "MiB/s")};
}

// The data fits into the two caches together, and into neither alone.
Rows added_capacities(const Office::Options& options) {
  constexpr uint64_t kReadBytes = 16 * kKiB;
  const Extent span{0, options.memory_bytes * 3 / 2};
  const uint64_t reads = span.length / kReadBytes;
  const Office office(options);
  office.put_at_origin(Office::kDisk, 0, random_data(span.length, 1));
  rig::measure_reads(office.lun(), rig::uniform(span, kReadBytes, 1, 6 * reads), 32);
  const uint64_t before = office.home().stat("origin/reads/bytes");
  rig::measure_reads(office.lun(), rig::uniform(span, kReadBytes, 2, reads), 32);
  const uint64_t fetched = office.home().stat("origin/reads/bytes") - before;
  return {compared("read from the caches", 100 * (1 - ratio_of(fetched, span.length)),
                   100 * ratio_of(options.memory_bytes, span.length), "%")};
}

}  // namespace

Group hits_cases() {
  return {"hits",
          "while source files drain: 4 KiB hits against an idle link, and resident memory against its limit",
          {"", "measured", "reference", "ratio"},
          {{"speed", hits_beside_drain, {.megabits = 20, .write_back = true, .journal_bytes = 256 * kMiB}},
           {"memory",
            memory_under_load,
            {.megabits = 100, .write_back = true, .memory_bytes = 32 * kMiB, .journal_bytes = 256 * kMiB}}}};
}

Group unlimited_cases() {
  return {"unlimited",
          "a link with no rate: against tgt over the same delay, and two caches against the most that one "
          "can hold",
          {"", "measured", "reference", "ratio"},
          {{"0ms", scan_and_miss, {.megabits = 0, .round_trip = 0ms}},
           {"40ms", scan_and_miss, {.megabits = 0}},
           {"capacity",
            added_capacities,
            {.megabits = 0, .round_trip = 10ms, .memory_bytes = 16 * kMiB, .volume_keys = "prefetch: off"}}}};
}

}  // namespace splaygate::bench::link
