#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <optional>
#include <string_view>
#include <vector>

#include "base/time.h"

namespace splaygate::blockcache {

// How long copies of a volume last, if its origin can change behind the gateways.
struct Consistency {
  enum class Kind : uint8_t { kStrict, kTtl, kPoll };

  bool expires() const { return kind != Kind::kStrict; }
  // Zero if nothing expires.
  Duration longest_ttl() const {
    if (!expires()) return {};
    return part_ttls.empty() ? ttl : *std::max_element(part_ttls.begin(), part_ttls.end());
  }

  // Under poll, from one check to the next. It leaves an eighth of the data's `lifetime` for the check.
  Duration interval(Duration unchanged, Duration lifetime) const {
    const Duration ceiling = lifetime - lifetime / 8;
    const double wanted = std::min(alpha * seconds_of(unchanged), seconds_of(ceiling));
    const auto grown = std::chrono::duration_cast<Duration>(std::chrono::duration<double>(wanted));
    return std::min(std::max(grown, floor.value_or(lifetime / 16)), ceiling);
  }

  friend bool operator==(const Consistency&, const Consistency&) = default;

  Kind kind = Kind::kStrict;
  Duration ttl = std::chrono::minutes(10);
  std::vector<Duration> part_ttls{};  // one for each part of the origin, or none if all have `ttl`
  double alpha = 0.5;
  std::optional<Duration> floor{};
};

// In the order of Consistency::Kind.
inline constexpr std::array<std::string_view, 3> kConsistencyNames{"strict", "ttl", "poll"};

// Whether a copy is worth the traffic that keeps it current: M = 1 / (s + A) + m * R^r, against M_min
// (Huang and Xi, 2001, with B = 1).
struct Usefulness {
  // The range of a measured s.
  static constexpr double kFarSource = 1.0 / 64;
  static constexpr double kNearSource = 1.0 / 4;

  bool suffices(double measured_cost, double updates_per_read, Duration idle) const {
    const double speed_up = 1 / (local_cost.value_or(measured_cost) + updates_per_read);
    return speed_up + age_weight * std::pow(seconds_of(idle) / 3600, age_exponent) > minimum;
  }

  friend bool operator==(const Usefulness&, const Usefulness&) = default;

  bool refresh = true;
  double minimum = 3;                  // M_min
  double age_weight = -1;              // m, for R in hours
  double age_exponent = 1;             // r
  std::optional<double> local_cost{};  // s
};

}  // namespace splaygate::blockcache
