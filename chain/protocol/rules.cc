#include "chain/protocol/rules.h"

namespace splaygate::chain {

[[gnu::weak]] bool keeps(Rule /*rule*/) { return true; }

}  // namespace splaygate::chain
