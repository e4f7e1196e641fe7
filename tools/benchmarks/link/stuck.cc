// Journals that drain only if what has arrived stays arrived.

#include "base/text.h"
#include "tools/benchmarks/link/cases.h"
#include "tools/benchmarks/link/data.h"
#include "tools/benchmarks/link/figures.h"
#include "tools/benchmarks/link/probe.h"

namespace splaygate::bench::link {
namespace {

constexpr uint64_t kDirtyBytes = 12 * kMiB;

// `meanwhile` takes the time that is measured, and returns a remark.
Rows drain_during(const Office& office, const Data& dirty, uint64_t rate,
                  const std::function<std::string()>& meanwhile) {
  const uint64_t before = office.arrived(0, dirty);
  const Time start = rig::now();
  const Meter meter(office.modem());
  const std::string remark = meanwhile();
  const Duration time = rig::now() - start;
  const uint64_t arrived = office.arrived(0, dirty) - before;
  const uint64_t possible = bytes_in(time, rate);
  return {{format_duration(time), format_size(arrived), format_size(possible), as_percent(arrived, possible),
           as_percent(meter.rates().up, rate), remark}};
}

void cut_for(Office& office, Duration time) {
  office.set_link(rig::Relay::State::kCut);
  std::this_thread::sleep_for(time);
  office.set_link(rig::Relay::State::kOpen);
}

Rows with_short_timeout(const Office::Options& options) {
  const Office office(options);
  const Data dirty = random_data(kDirtyBytes, 1);
  office.write(0, dirty);
  // Until the first timeout, even a journal that will be stuck may move.
  std::this_thread::sleep_for(10s);
  return drain_during(office, dirty, options.rate(), [] {
    std::this_thread::sleep_for(12s);
    return "";
  });
}

Rows with_lost_connections(const Office::Options& options) {
  Office office(options);
  const Data dirty = random_data(kDirtyBytes, 1);
  office.write(0, dirty);
  return drain_during(office, dirty, options.rate(), [&] {
    for (int i = 0; i < 2; ++i) {
      cut_for(office, 0s);
      std::this_thread::sleep_for(10s);
    }
    return "";
  });
}

Rows with_slower_return(const Office::Options& options) {
  constexpr uint64_t kSlow = rig::mbit(0.5);
  Office office(options);
  Probe probe(office, 4 * kKiB);
  const Data dirty = random_data(kDirtyBytes, 1);
  office.write(0, dirty);
  std::this_thread::sleep_for(3s);
  office.modem().set_rates({kSlow, kSlow});
  cut_for(office, 500ms);
  return drain_during(office, dirty, kSlow, [&] {
    const Probe::Waits waits = probe.measure(20s, 500ms);
    return fmt::format("{} of {} failed, mean {}", waits.failed, waits.times.requests,
                       waits.text(waits.times.mean));
  });
}

}  // namespace

Group stuck_cases() {
  const std::string timeout = "origin_timeout: 10s";
  return {"stuck",
          "12 MiB dirty, with origin_timeout: 10s; at 2 Mbit/s, also with a cut every 10 s; with no chain, "
          "from 10 to 0.5 Mbit/s",
          {"in", "arrived", "the link can carry", "share", "use up", "misses"},
          {{"timeout", with_short_timeout, {.megabits = 2, .write_back = true, .volume_keys = timeout}},
           {"cuts", with_lost_connections, {.megabits = 2, .write_back = true, .volume_keys = timeout}},
           {"slower", with_slower_return, {.chained = false, .write_back = true, .volume_keys = timeout}}}};
}

}  // namespace splaygate::bench::link
