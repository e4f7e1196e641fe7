#pragma once

#include "gateway/config/settings.h"
#include "gateway/config/value.h"

namespace splaygate::config {

// Reads chain.links, and adds them to the builder. Without one, etcd has the topology, and an entry only says
// how its link is used.
std::vector<LinkSettings> read_links(const Value& value, peer::ClusterMapBuilder* builder);
std::string show_links(const std::vector<LinkSettings>& links);

// For what `node` sends, by neighbour.
chain::LinkPolicies policies_of(const std::string& node, const std::vector<LinkSettings>& links);

}  // namespace splaygate::config
