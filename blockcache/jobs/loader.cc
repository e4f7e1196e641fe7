#include "blockcache/jobs/loader.h"

#include <fmt/format.h>

namespace splaygate::blockcache {
namespace {

constexpr uint64_t kLoadStepBytes = kMiB;
// So that no more than a few hundred short steps are under way.
constexpr uint64_t kLeastLoadBytes = 32 * kKiB;

}  // namespace

Loader::Loader(CachedVolume& cached, Budget& memory, bool to_disk, std::function<void(Extent)> on_loaded)
    : cached_(cached),
      memory_(memory),
      to_disk_(to_disk),
      on_loaded_(std::move(on_loaded)),
      gate_(cached.scheduler()) {}

Task<Extent> Loader::begin_step(Extent range) {
  const Extent step = range.first(kLoadStepBytes - range.offset % kLoadStepBytes);
  std::optional<Grant> memory = co_await memory_.take(std::max(step.length, kLeastLoadBytes));
  // What is cached is loaded without a wait, and would keep the loop from all else.
  co_await cached_.scheduler().when_idle();
  if (has_stopped() || !memory) co_return Extent();
  gate_.spawn(load(step, std::move(*memory)));
  co_return step;
}

Task<> Loader::load(Extent step, Grant /*memory*/) {
  const Status status = co_await cached_.load(step, IoClass::kBackground);
  if (status != Status::kOk) {
    if (!has_stopped()) status_ = status;
    co_return;
  }
  if (to_disk_) co_await cached_.save_to_disk(step);
  on_loaded_(step);
}

Task<Status> Loader::finish() {
  co_await gate_.drained();
  co_return status_;
}

std::string describe_obstacle(const CachedVolume& cached, Status status) {
  const std::string problem = cached.upstream().problem();
  return problem.empty() ? fmt::format("a read has failed: {}", describe(status)) : problem;
}

}  // namespace splaygate::blockcache
