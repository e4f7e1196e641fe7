#pragma once

#include <array>
#include <map>

#include "base/traffic/link_scheduler.h"
#include "chain/protocol/topology.h"

namespace splaygate::chain {

// What the operator has set for this node's traffic to one neighbour.
struct LinkPolicy {
  friend bool operator==(const LinkPolicy&, const LinkPolicy&) = default;

  traffic::Limits limits{};
  bool compresses = true;  // and refers to content
};
using LinkPolicies = std::map<Name, LinkPolicy>;

// The bytes that did not have to cross, by each means.
struct Savings {
  uint64_t zeroes = 0;
  uint64_t compression = 0;
  uint64_t references = 0;
};

// The traffic with one other node since this one started. The rate and delay of what is received are the
// other node's word, and its limits are not known.
struct LinkFigures {
  struct Direction {
    traffic::LinkScheduler::Figures traffic;
    Savings saved;
  };

  bool is_paced = false;  // false without a link, or to a node of an earlier release
  Direction sent;
  Direction received;
};

}  // namespace splaygate::chain
