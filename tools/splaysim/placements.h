#pragma once

#include <array>
#include <memory>
#include <string_view>

#include "tools/splaysim/cache_network.h"

namespace splaygate::sim {

// The placement paper's three baselines, and the daemon's two placements.
enum class Scheme { kLru, kModulo, kEa, kNearest, kOptimal };

// In the order of Scheme.
inline constexpr std::array<std::string_view, 5> kSchemeNames{"lru", "modulo", "ea", "nearest", "optimal"};

// MODULO keeps one copy in this many nodes of a path.
inline constexpr uint32_t kModuloRadius = 3;

std::unique_ptr<CacheNetwork> make_network(Scheme scheme, const CacheNetwork::Layout& layout);

}  // namespace splaygate::sim
