#pragma once

#include "tests/chain/world.h"

namespace splaygate::test {

// Two to six nodes, of which n0 is the home.
World::Setup random_chain(Random& random, Duration lease, uint64_t disk_bytes);

// Up to three nodes may be elected. Without a list, homes only move by an operator's hand.
World::Setup with_moving_roles(Random& random, World::Setup setup);

}  // namespace splaygate::test
