#pragma once

#include "chain/node.h"
#include "gateway/local_storage.h"
#include "gateway/volume/memory.h"

namespace splaygate {

// What the volumes of one loop share.
struct VolumeContext {
  io::Loop& loop;
  Log& log;
  config::Settings& settings;  // in force
  volume::Memory& memory;
  LocalStorage& storage;
  Budget& unflushed_memory;
  Budget& scratch_memory;
  chain::Node* node;  // null without a chain
};

}  // namespace splaygate
