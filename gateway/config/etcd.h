#pragma once

#include "gateway/config/settings.h"
#include "gateway/config/value.h"

namespace splaygate::config {

// The keys of the `chain` section that start with "etcd".
std::optional<etcd::Options> read_etcd(const Section& chain);

// The value of `etcd`, and the others after it.
std::string show_etcd(const etcd::Options& etcd);

}  // namespace splaygate::config
