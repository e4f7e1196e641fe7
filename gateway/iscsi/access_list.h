#pragma once

#include <algorithm>
#include <string>
#include <vector>

#include "gateway/io/address.h"

namespace splaygate::iscsi {

// Who may use a target. An empty list restricts nothing; if both are given, both must match.
struct AccessList {
  bool admits(const io::Address& address, const std::string& initiator) const {
    const auto covers = [&](const io::Subnet& network) { return network.contains(address); };
    return (networks.empty() || std::ranges::any_of(networks, covers)) &&
           (initiators.empty() || std::ranges::count(initiators, initiator) > 0);
  }

  std::vector<io::Subnet> networks;
  std::vector<std::string> initiators;       // in lower case
  std::vector<std::string> network_names{};  // `networks` as text, for reports
};

}  // namespace splaygate::iscsi
