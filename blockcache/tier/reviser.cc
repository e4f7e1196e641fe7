#include "blockcache/tier/reviser.h"

#include "blockcache/tier/label.h"

namespace splaygate::tier {

Task<> Reviser::start(uint64_t found) {
  header_ = {.medium_bytes = layout_.bytes,
             .generation = generation_.value().value_or(0),
             .revision = std::max(found, generation_.revision())};
  co_await revise();
  gate_.spawn(run());
}

Task<> Reviser::close() {
  closing_ = true;
  closed_.notify();
  drive_.writing().notify();
  return gate_.drained();
}

Task<> Reviser::run() {
  while (drive_.ok() && (!closing_ || drive_.writes() != writes_covered_)) {
    if (drive_.writes() == writes_covered_) {
      co_await drive_.writing().wait();
      continue;
    }
    const bool overwritten = co_await was_overwritten(drive_, layout_, header_);
    if (overwritten) drive_.fail("another tier, or an older copy of this one, was written over it");
    co_await revise();
    if (!closing_) co_await closed_.wait_for(kInterval);
  }
}

Task<> Reviser::revise() {
  ++header_.revision;
  writes_covered_ = drive_.writes() + layout_.headers().size();
  co_await write_label(drive_, layout_, header_);
  if (drive_.ok()) generation_.advance(header_.revision);
}

}  // namespace splaygate::tier
