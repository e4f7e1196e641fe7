#pragma once

#include "gateway/config/settings.h"
#include "gateway/config/value.h"

namespace splaygate::config {

// The `chain` section, as the node `node` sees it.
ChainSettings read_chain(const Value& value, const std::string& node);

// The name of one of the chain's nodes; any name if the file leaves them to etcd.
std::string read_node_name(const Value& value, const ChainSettings& chain);

}  // namespace splaygate::config
