#pragma once

#include "gateway/config/key.h"

namespace splaygate::config {

// `chain` has its node before they are read.
const Keys<ChainSettings>& chain_keys();
// The name of one of the chain's nodes; any name if the file leaves them to etcd.
std::string read_node_name(const Value& value, const ChainSettings& chain);

}  // namespace splaygate::config
