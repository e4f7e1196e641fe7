#pragma once

// What the verbs answer. Scripts rely on these fields, so one may be added, and none renamed or removed.

#include <cmath>
#include <nlohmann/json.hpp>

#include "base/text.h"
#include "gateway/daemon/daemon.h"

namespace splaygate::admin {

using Json = nlohmann::ordered_json;

Json status_report(const Daemon& daemon);
Json cache_report(const Daemon& daemon);
// Of all volumes if `only` is empty.
Json stats_report(const Daemon& daemon, const std::string& only);
Json hot_report(const VolumeStack& volume, size_t at_most);

Json jobs_report(const Daemon& daemon);
Json fleet_report(const Daemon& daemon);
// Null without chain.tls.
Json certificate_report(const Daemon& daemon);
Json peers_report(const Daemon& daemon);
Json topology_report(const Daemon& daemon);
Json path_report(chain::Node& node, const chain::Volume& volume);
// A volume's part in `status` and in `stats`.
Json roles_report(const chain::Volume& volume);
Json sharing_report(const chain::Volume& volume);

inline double to_tenths(double value) { return std::round(value * 10) / 10; }
inline double percent(uint64_t part, uint64_t whole) {
  return whole == 0 ? 0 : to_tenths(100 * static_cast<double>(part) / static_cast<double>(whole));
}
// Only a volume that is whole shows 100.
inline double local_percent(uint64_t local_bytes, uint64_t size_bytes) {
  return local_bytes < size_bytes ? std::min(percent(local_bytes, size_bytes), 99.9) : 100;
}
inline Json text_or_null(const std::string& text) { return text.empty() ? Json() : Json(printable(text)); }

}  // namespace splaygate::admin
