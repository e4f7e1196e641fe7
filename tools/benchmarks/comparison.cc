#include <fmt/core.h>

#include "base/text.h"
#include "tools/benchmarks/benchmarks.h"

namespace splaygate::bench {
namespace {

template <class T, class Less = std::less<>>
T median(std::vector<T> values, Less less = {}) {
  std::sort(values.begin(), values.end(), less);
  return values[values.size() / 2];
}

}  // namespace

Comparison::Comparison(unsigned rounds, const std::function<rig::Measurement()>& ours,
                       const std::function<rig::Measurement()>& theirs) {
  std::vector<rig::Measurement> firsts;
  std::vector<rig::Measurement> seconds;
  for (unsigned round = 0; round < rounds; ++round) {
    firsts.push_back(ours());
    seconds.push_back(theirs());
  }
  *this = Comparison(firsts, seconds);
}

Comparison::Comparison(const std::vector<rig::Measurement>& firsts,
                       const std::vector<rig::Measurement>& seconds) {
  std::vector<double> ratios;
  ratios.reserve(firsts.size());
  for (size_t round = 0; round < firsts.size(); ++round)
    ratios.push_back(firsts[round].per_second / seconds[round].per_second);
  const auto slower = [](const rig::Measurement& a, const rig::Measurement& b) {
    return a.per_second < b.per_second;
  };
  first = median(firsts, slower);
  second = median(seconds, slower);
  ratio = median(ratios);
}

Table side_by_side(const char* ours, const char* theirs) {
  return Table({"", fmt::format("{}/s", ours), "median", "99%", fmt::format("{}/s", theirs), "median", "99%",
                "ratio"});
}

void add_row(Table& table, std::string name, const Comparison& comparison) {
  Table::Row row{std::move(name)};
  for (const rig::Measurement& side : {comparison.first, comparison.second}) {
    row.insert(row.end(), {fmt::format("{:.0f}", side.per_second), format_duration(side.median),
                           format_duration(side.percentile_99)});
  }
  row.push_back(fmt::format("{:.2f}", comparison.ratio));
  table.add(std::move(row));
}

Comparison compare_random_reads(unsigned rounds, const rig::Lun& ours, const rig::Lun& theirs, Extent span,
                                uint64_t bytes, unsigned depth) {
  uint64_t seed = depth * 1000;
  const auto reads_from = [&](const rig::Lun& lun) {
    return [&] {
      return rig::measure_reads(lun, rig::uniform(span, bytes, ++seed), depth, std::chrono::seconds(1));
    };
  };
  return {rounds, reads_from(ours), reads_from(theirs)};
}

}  // namespace splaygate::bench
