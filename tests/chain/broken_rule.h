#pragma once

#include "base/immovable.h"
#include "chain/protocol/rules.h"

namespace splaygate::test {

// While it lasts, no node in this process keeps the rule.
class BrokenRule : Immovable {
 public:
  explicit BrokenRule(chain::Rule rule);
  ~BrokenRule();
};

}  // namespace splaygate::test
