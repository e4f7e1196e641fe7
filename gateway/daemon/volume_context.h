#pragma once

#include "blockcache/volume/memory.h"
#include "chain/node/node.h"
#include "gateway/daemon/local_storage.h"

namespace splaygate {

class VolumeStack;

// What the volumes of one loop share.
struct VolumeContext {
  Platform& platform;
  Log& log;
  config::Settings& settings;  // in force
  blockcache::Memory& memory;
  LocalStorage& storage;
  Budget& unflushed_memory;
  Budget& scratch_memory;
  chain::Node* node;  // null without a chain
  std::function<VolumeStack*(const std::string&)> find_volume{};
};

}  // namespace splaygate
