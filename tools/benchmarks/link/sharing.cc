// A miss beside bulk traffic.

#include <csignal>

#include "base/text.h"
#include "tools/benchmarks/link/cases.h"
#include "tools/benchmarks/link/data.h"
#include "tools/benchmarks/link/figures.h"
#include "tools/benchmarks/link/probe.h"

namespace splaygate::bench::link {
namespace {

// The bulk traffic has this long to find the link's rate.
Duration settling_time(const Office::Options& options) { return 1500ms + 10 * options.round_trip; }
Duration idle_time(const Office::Options& options) { return 500ms + 5 * options.round_trip; }

struct Mix {
  uint64_t miss_bytes = 16 * kKiB;
  bool warms = true;
  double competing_share = 0;
  Duration time = 6s;
};

// The journal drains if there is one.
Rows miss_in_mix(const Office::Options& options, const Mix& load) {
  const Office office(options);
  Probe probe(office, load.miss_bytes);
  office.modem().set_competing_share(load.competing_share);
  const Probe::Waits idle = probe.measure(idle_time(options), 10ms);

  const uint64_t bytes = supply_for(settling_time(options) + load.time + 4s, options.rate());
  if (load.warms) office.put_at_origin(Office::kOther, 0, random_data(bytes, 1));
  if (options.write_back) office.write(0, random_data(bytes, 2));
  const auto warming = load.warms ? office.start_warming(Office::kOther, bytes) : nullptr;
  std::this_thread::sleep_for(settling_time(options));

  const Meter meter(office.modem());
  Table::Row row = waits_row(probe.measure(load.time), idle);
  const rig::Modem::Rates used = meter.rates();
  if (warming) check_warming(*warming);
  const uint64_t ours = rig::mbit(options.megabits * (1 - load.competing_share));
  row.insert(row.end(), {as_percent(used.up, ours), as_percent(used.down, ours)});
  return {row};
}

Case mixed_case(std::string name, Office::Options options, Mix load = {}) {
  return {std::move(name), [load](const Office::Options& given) { return miss_in_mix(given, load); },
          std::move(options)};
}

Rows miss_beside_scan(const Office::Options& options) {
  constexpr Extent kScanned{0, 64 * kMiB};
  const Office office(options);
  Probe probe(office, 4 * kKiB);
  const Probe::Waits idle = probe.measure(idle_time(options), 10ms);
  office.put_at_origin(Office::kDisk, kScanned.offset, random_data(kScanned.length, 1));
  const std::jthread scan([&](const std::stop_token& stop) {
    // Its open reads would take many seconds more.
    const std::stop_callback end(stop, [&] { office.branch().process().signal(SIGKILL); });
    try {
      rig::measure_reads(office.lun(), rig::sequential(kScanned, kMiB), 8);
    } catch (const std::exception& error) {
      if (!stop.stop_requested()) fmt::print(stderr, "the scan ended early: {}\n", error.what());
    }
  });
  std::this_thread::sleep_for(settling_time(options));
  const Meter meter(office.modem());
  Table::Row row = waits_row(probe.measure(6s), idle);
  row.push_back(as_percent(meter.rates().down, options.rate()));
  return {row};
}

}  // namespace

Group mixed_cases() {
  constexpr Mix kDrainOnly{.miss_bytes = 4 * kKiB, .warms = false, .time = 4s};
  return {
      "mixed",
      "16 KiB misses beside a warm-up and a draining journal, or 4 KiB beside one of them; 10 Mbit/s and 40 "
      "ms unless named",
      {"mean", "99%", "idle mean", "ratio", "misses", "use up", "use down"},
      {mixed_case("10mbit", {.write_back = true}), mixed_case("2mbit", {.megabits = 2, .write_back = true}),
       mixed_case("100mbit", {.megabits = 100, .write_back = true, .journal_bytes = 256 * kMiB}),
       mixed_case("300ms", {.round_trip = 300ms, .write_back = true}, {.time = 8s}),
       // Its use is of the half that is left.
       mixed_case("half-taken", {.write_back = true}, {.competing_share = 0.5}),
       mixed_case("no-chain", {.chained = false, .write_back = true}),
       mixed_case("drain-10mbit", {.write_back = true}, kDrainOnly),
       mixed_case("drain-2mbit", {.megabits = 2, .write_back = true}, kDrainOnly),
       mixed_case("warm-20mbit", {.megabits = 20}, {.miss_bytes = 4 * kKiB, .time = 4s})}};
}

Group scan_cases() {
  return {"scan",
          "4 KiB misses beside another session's scan, 1 MiB at depth 8; 10 Mbit/s and 40 ms",
          {"mean", "99%", "idle mean", "ratio", "misses", "use down"},
          {{"chain", miss_beside_scan}, {"no-chain", miss_beside_scan, {.chained = false}}}};
}

}  // namespace splaygate::bench::link
