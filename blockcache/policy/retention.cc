#include "blockcache/policy/retention.h"

namespace splaygate::blockcache {

bool Retention::change_over_one() {
  if (!former()) {
    if (kind_ == wanted_kind_) return false;
    kind_ = wanted_kind_;
    former() = make_policy(kind_, arena_units_);
    former()->take_clock_of(current());
    era_ = !era_;
  }
  if (former()->sort_for_leaving()) return true;
  Block* block = former()->first_to_leave();
  if (block == nullptr) {
    former().reset();
    return true;
  }
  former()->remove(*block);
  block->era = era_;
  current().inherit(*block);
  return true;
}

}  // namespace splaygate::blockcache
