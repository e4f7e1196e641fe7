#pragma once

#include <prometheus/metric_family.h>

#include <list>

#include "blockcache/volume/meter.h"

namespace splaygate::metrics {

using Labels = std::vector<prometheus::ClientMetric::Label>;

// One metric's series.
class Family {
 public:
  Family(const char* name, const char* help, prometheus::MetricType type) : family_{name, help, type, {}} {}

  template <class Number>
  void add(Labels labels, Number value) {
    add_number(std::move(labels), static_cast<double>(value));
  }
  void add_histogram(Labels labels, const blockcache::Meter::Tally& tally);

 private:
  friend class Families;

  void add_number(Labels labels, double value);

  prometheus::MetricFamily family_;
};

// The metrics of one scrape. One without series is still declared.
class Families {
 public:
  Family& counter(const char* name, const char* help) {
    return families_.emplace_back(name, help, prometheus::MetricType::Counter);
  }
  Family& gauge(const char* name, const char* help) {
    return families_.emplace_back(name, help, prometheus::MetricType::Gauge);
  }
  Family& histogram(const char* name, const char* help) {
    return families_.emplace_back(name, help, prometheus::MetricType::Histogram);
  }

  // In Prometheus's text format.
  std::string text() &&;

 private:
  std::list<Family> families_;
};

}  // namespace splaygate::metrics
