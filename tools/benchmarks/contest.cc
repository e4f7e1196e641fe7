#include "tools/benchmarks/contest.h"

#include <fmt/core.h>

#include "base/text.h"

namespace splaygate::bench {

Contest::Contest(unsigned rounds, std::vector<Entrant> entrants)
    : rounds_(rounds),
      entrants_(std::move(entrants)),
      table_({"", "target", "per second", "median", "99%", "our ratio"}) {}

std::vector<rig::Measurement> Contest::run(const std::string& name, const Load& load) {
  std::vector<std::vector<rig::Measurement>> results(entrants_.size());
  for (unsigned round = 0; round < rounds_; ++round) {
    for (size_t i = 0; i < entrants_.size(); ++i) results[i].push_back(load(entrants_[i].lun, ++seed_));
  }

  std::vector<rig::Measurement> medians;
  for (size_t i = 0; i < entrants_.size(); ++i) {
    const Comparison with(results.front(), results[i]);
    table_.add({i == 0 ? name : "", entrants_[i].name, fmt::format("{:.0f}", with.second.per_second),
                format_duration(with.second.median), format_duration(with.second.percentile_99),
                i == 0 ? "" : fmt::format("{:.2f}", with.ratio)});
    medians.push_back(with.second);
  }
  return medians;
}

}  // namespace splaygate::bench
