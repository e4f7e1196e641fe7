#include "gateway/daemon/checkpoint.h"

#include "base/text.h"
#include "gateway/daemon/volume_admin.h"

namespace splaygate {
namespace {

struct Tally {
  CheckpointProgress progress;
  std::optional<Failure> failure;
};

Task<> ask_for_hold(VolumeStack& volume, chain::AdminRequest::Kind kind, chain::HoldStep step, Tally& tally) {
  const VolumeStack::Hold in_use(volume);
  chain::AdminRequest request{.kind = kind, .hold = std::move(step)};
  const chain::AdminReply reply = co_await administer(volume, std::move(request));
  const std::string text = fmt::format("volume {}: {}", volume.settings().name, printable(reply.text));
  if (reply.status != Status::kOk && reply.status != Status::kBusy && !tally.failure)
    tally.failure = Failure{text};
  tally.progress.dirty_bytes += reply.dirty_bytes;
  tally.progress.destaged_bytes += reply.destaged_bytes;
  if (reply.status != Status::kBusy) co_return;
  tally.progress.is_done = false;
  if (!reply.text.empty()) tally.progress.problem = text;
}

// Empty for a volume that any node may write.
std::string owner_of(const VolumeStack& volume) {
  return volume.chained() != nullptr ? volume.chained()->roles().owner : volume.settings().home;
}

}  // namespace

Task<Result<CheckpointProgress>> take_step(VolumeSet& volumes, CheckpointStep step) {
  using Kind = CheckpointStep::Kind;
  using HoldKind = chain::HoldStep::Kind;
  std::map<std::string, std::vector<VolumeStack*>> by_owner;
  for (const std::string& name : step.volumes) {
    VolumeStack* volume = volumes.find(name);
    if (volume == nullptr || volume->leaving)
      co_return Failure{
          fmt::format("there is no volume '{}'; 'splayctl volume list' lists them", printable(name))};
    by_owner[owner_of(*volume)].push_back(volume);
  }

  Tally tally;
  Gate asking(volumes.context().platform.scheduler());
  const auto hold_step = [&](Kind begins_with) {
    const HoldKind later = step.kind == Kind::kRelease ? HoldKind::kEnd : HoldKind::kRenew;
    return chain::HoldStep{step.checkpoint, step.kind == begins_with ? HoldKind::kBegin : later};
  };
  for (const auto& [owner, owned] : by_owner) {
    chain::HoldStep at_owner = hold_step(Kind::kBegin);
    for (size_t i = 1; step.kind == Kind::kBegin && i < owned.size(); ++i)
      at_owner.together.push_back(owned[i]->settings().name);
    for (VolumeStack* volume : owned) {
      if (!owner.empty() && (step.kind != Kind::kBegin || volume == owned.front()))
        asking.spawn(ask_for_hold(*volume, chain::AdminRequest::Kind::kHoldJournal, at_owner, tally));
      if (step.kind >= Kind::kFreeze)
        asking.spawn(
            ask_for_hold(*volume, chain::AdminRequest::Kind::kHoldOrigin, hold_step(Kind::kFreeze), tally));
    }
  }
  co_await asking.drained();
  if (tally.failure) co_return *tally.failure;
  // Only the first of an owner's volumes has been asked.
  if (step.kind == Kind::kBegin) tally.progress.is_done = false;
  co_return tally.progress;
}

}  // namespace splaygate
