// How a volume goes while the daemon stays.

#include "gateway/volume_stack.h"

namespace splaygate {
namespace {

// After this, commands that still wait for the origin are failed.
constexpr Duration kPatienceWithCommands = std::chrono::seconds(3);
constexpr Duration kUserPoll = std::chrono::milliseconds(5);

}  // namespace

Task<bool> VolumeStack::retire() {
  co_await await_users(scheduler_.now() + kPatienceWithCommands);
  bool flushed = true;
  Gate closing(scheduler_);
  if (chained_ != nullptr && origin() == nullptr && chained_->problem().empty() &&
      chained_->source().current()) {
    closing.spawn(flush_at_home(flushed));
    co_await await_users(scheduler_.now() + kPatienceWithCommands);
  }
  // With the journal drained, this only flushes. An origin that is away says for itself what that costs.
  const bool reachable = problem_below().empty() && (!write_back_ || write_back_->problem().empty());
  const bool journaled = co_await stop_journaling();
  // At a home, this ends the acknowledgements before the last flush begins.
  if (chained_ != nullptr) closing.spawn(context_.node->close_volume(settings_.name));
  const bool durable = co_await stop();
  co_await closing.drained();

  // The last users may have started fetches.
  co_await await_users(kNever);
  if (memory_) co_await memory_->stop();
  if (chained_ != nullptr) co_await context_.node->close_volume(settings_.name);
  co_return flushed && (journaled || !reachable) && durable;
}

Task<> VolumeStack::flush_at_home(bool& durable) {
  const Hold hold(*this);
  const Status status = co_await stages_.device().flush();
  durable = status == Status::kOk || stages_.served().writes.requests == 0;
}

Task<> VolumeStack::await_users(Time deadline) {
  while ((!unit_.attachments().empty() || !holds_.empty()) && scheduler_.now() < deadline)
    co_await scheduler_.sleep(kUserPoll);
}

void VolumeStack::release(const VolumeContext& context, const std::string& name, blockcache::VolumeId id) {
  if (journal::Journal* journal = context.storage.journal()) journal->forget_unused_logs();
  if (context.node != nullptr) return context.node->unlist_volume(name);
  context.memory.cache.set_disk_cache(id, nullptr);
  context.memory.cache.drop(id, kWholeVolume);
  context.storage.release_disk_cache(name);
}

}  // namespace splaygate
