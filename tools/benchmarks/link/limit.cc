// Configured limits, on a link that is faster.

#include "tools/benchmarks/link/cases.h"
#include "tools/benchmarks/link/data.h"
#include "tools/benchmarks/link/figures.h"

namespace splaygate::bench::link {
namespace {

struct LimitedSpan {
  const char* limit;
  Time from;
  Time until;
};

// With both directions kept busy.
Rows rates_during(const Office& office, const std::vector<LimitedSpan>& spans) {
  constexpr uint64_t kSupplyBytes = 48 * kMiB;
  office.put_at_origin(Office::kOther, 0, random_data(kSupplyBytes, 1));
  office.write(0, random_data(kSupplyBytes, 2));
  const auto warming = office.start_warming(Office::kOther, kSupplyBytes);
  Rows rows;
  for (const LimitedSpan& span : spans) {
    std::this_thread::sleep_for(span.from - rig::now());
    const Meter meter(office.modem());
    std::this_thread::sleep_for(span.until - rig::now());
    const rig::Modem::Rates rates = meter.rates();
    rows.push_back({span.limit, as_mbit(rates.up), as_mbit(rates.down)});
  }
  check_warming(*warming);
  return rows;
}

Rows steady_limit(const Office::Options& options) {
  const Office office(options);
  return rates_during(office, {{"20Mbit", rig::now() + 3s, rig::now() + 7s}});
}

// A schedule is in whole minutes, but a time zone may have seconds.
std::string zone_with_noon_in(Duration wait) {
  const auto then = std::chrono::floor<std::chrono::seconds>(std::chrono::system_clock::now() + wait);
  const std::chrono::hh_mm_ss behind((then.time_since_epoch() - 12h) % 24h);
  return fmt::format("TZ=RIG+{}:{:02}:{:02}", behind.hours().count(), behind.minutes().count(),
                     behind.seconds().count());
}

Rows scheduled_limit(Office::Options options) {
  constexpr Duration kMorning = 9s;
  const Time noon = rig::now() + kMorning;
  options.environment = {zone_with_noon_in(kMorning)};
  const Office office(options);
  return rates_during(
      office, {{"5Mbit until noon", noon - 4s, noon - 1s}, {"20Mbit from noon", noon + 3s, noon + 6s}});
}

}  // namespace

Group limit_cases() {
  const std::string schedule =
      "background_limit: [{days: mon-sun, hours: '08:00-12:00', rate: 5Mbit}, "
      "{days: mon-sun, hours: '12:00-18:00', rate: 20Mbit}]";
  return {"limit",
          "a warm-up and a draining journal under a limit; 100 Mbit/s and 40 ms",
          {"limit", "up", "down"},
          {{"link", steady_limit, {.megabits = 100, .write_back = true, .link_keys = "limit: 20Mbit"}},
           {"origin",
            steady_limit,
            {.megabits = 100, .chained = false, .write_back = true, .volume_keys = "origin_limit: 20Mbit"}},
           {"schedule", scheduled_limit, {.megabits = 100, .write_back = true, .link_keys = schedule}}}};
}

}  // namespace splaygate::bench::link
