#include "tests/chain/broken_rule.h"

#include <optional>

namespace splaygate {
namespace {

std::optional<chain::Rule> broken_rule;

}  // namespace

bool chain::keeps(Rule rule) { return rule != broken_rule; }

test::BrokenRule::BrokenRule(chain::Rule rule) { broken_rule = rule; }
test::BrokenRule::~BrokenRule() { broken_rule.reset(); }

}  // namespace splaygate
