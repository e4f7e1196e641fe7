#include "gateway/daemon/metrics/families.h"

#include <prometheus/text_serializer.h>

#include <limits>
#include <sstream>

namespace splaygate::metrics {
namespace {

using namespace std::chrono_literals;

// Each is a bound of Latencies too, so the counts are exact.
constexpr std::array<Duration, 17> kExportedBounds{1us,  10us,  100us, 500us, 1ms, 2500us, 5ms, 10ms, 25ms,
                                                   50ms, 100ms, 250ms, 500ms, 1s,  5s,     10s, 60s};
static_assert(std::includes(blockcache::Latencies::kBounds.begin(), blockcache::Latencies::kBounds.end(),
                            kExportedBounds.begin(), kExportedBounds.end()));

}  // namespace

void Family::add_number(Labels labels, double value) {
  prometheus::ClientMetric& series = family_.metric.emplace_back();
  series.label = std::move(labels);
  (family_.type == prometheus::MetricType::Counter ? series.counter.value : series.gauge.value) = value;
}

void Family::add_histogram(Labels labels, const blockcache::Meter::Tally& tally) {
  prometheus::ClientMetric& series = family_.metric.emplace_back();
  series.label = std::move(labels);
  series.histogram.sample_count = tally.requests;
  series.histogram.sample_sum = seconds_of(tally.waited);
  for (const Duration bound : kExportedBounds)
    series.histogram.bucket.push_back({tally.waits.up_to(bound), seconds_of(bound)});
  series.histogram.bucket.push_back({tally.requests, std::numeric_limits<double>::infinity()});
}

std::string Families::text() && {
  std::vector<prometheus::MetricFamily> all;
  for (Family& family : families_) all.push_back(std::move(family.family_));
  std::ostringstream out;
  prometheus::TextSerializer().Serialize(out, all);
  return std::move(out).str();
}

}  // namespace splaygate::metrics
