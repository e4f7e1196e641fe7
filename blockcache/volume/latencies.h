#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <numeric>
#include <optional>

#include "base/time.h"

namespace splaygate::blockcache {

// A histogram of waits, with ten buckets for each power of ten from 100 ns to about a day.
class Latencies {
 public:
  static constexpr size_t kBuckets = 120;

  // The longest wait that each bucket takes. The last takes longer ones too.
  static constexpr std::array<Duration, kBuckets> kBounds = [] {
    constexpr std::array<int64_t, 10> kFirst{100, 125, 150, 200, 250, 300, 400, 500, 600, 800};
    std::array<Duration, kBuckets> bounds{};
    for (size_t i = 0; i < kBuckets; ++i)
      bounds[i] = i < kFirst.size() ? Duration(kFirst[i]) : 10 * bounds[i - kFirst.size()];
    return bounds;
  }();

  static size_t bucket_of(Duration wait) {
    return static_cast<size_t>(std::lower_bound(kBounds.begin(), kBounds.end() - 1, wait) - kBounds.begin());
  }

  void add(size_t bucket, uint64_t count = 1) { counts_[bucket] += count; }
  uint64_t in_bucket(size_t bucket) const { return counts_[bucket]; }
  // Exact if `bound` is one of kBounds.
  uint64_t up_to(Duration bound) const {
    return std::accumulate(counts_.begin(), counts_.begin() + bucket_of(bound) + 1, uint64_t{0});
  }

  // The wait that `share` of all stay within, taking those in a bucket as evenly spread. Empty without any.
  std::optional<Duration> quantile(double share) const {
    double rank = share * static_cast<double>(up_to(kBounds.back()));
    for (size_t i = 0; i < kBuckets; ++i) {
      const auto count = static_cast<double>(counts_[i]);
      if (count > 0 && rank <= count) {
        const Duration lowest = i == 0 ? Duration() : kBounds[i - 1];
        return lowest + std::chrono::round<Duration>((kBounds[i] - lowest) * (rank / count));
      }
      rank -= count;
    }
    return std::nullopt;
  }

 private:
  std::array<uint64_t, kBuckets> counts_{};
};

}  // namespace splaygate::blockcache
