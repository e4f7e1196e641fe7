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
  std::vector<double> ratios;
  for (unsigned round = 0; round < rounds; ++round) {
    firsts.push_back(ours());
    seconds.push_back(theirs());
    ratios.push_back(firsts.back().per_second / seconds.back().per_second);
  }
  const auto slower = [](const rig::Measurement& a, const rig::Measurement& b) {
    return a.per_second < b.per_second;
  };
  first = median(firsts, slower);
  second = median(seconds, slower);
  ratio = median(ratios);
}

}  // namespace splaygate::bench
