#include "tests/stack/checkpointer.h"

#include "gateway/daemon/checkpoint.h"

namespace splaygate::test {
namespace {

using StepKind = CheckpointStep::Kind;

struct Subject {
  Deployment::SharedVolume* volume;
  History::Moment began;
  Data copy{};
  uint64_t changes = 0;
  bool was_synced = true;
};

uint64_t changes_to(Deployment& deployment, const Subject& subject) {
  uint64_t changes = 0;
  for (const OriginDisk* disk : deployment.parts_of(*subject.volume)) changes += disk->mark();
  return changes;
}

// Takes the first step, and then the second until it is done.
Task<bool> get_through(SimulatedGateway& gateway, CheckpointStep step, StepKind first, StepKind then) {
  step.kind = first;
  for (int tries = 0; tries < 8 && gateway.is_serving(); ++tries, step.kind = then) {
    const Result<CheckpointProgress> progress = co_await take_step(gateway.volumes(), step);
    if (!progress || progress->is_done) co_return progress&& gateway.is_serving();
  }
  co_return false;
}

}  // namespace

Task<> take_checked_checkpoint(SimulatedGateway& gateway, Deployment& deployment, StackReport& report) {
  Random& random = gateway.run.world.random;
  CheckpointStep step{random.between(1, UINT32_MAX)};
  std::vector<Subject> subjects;
  for (Deployment::SharedVolume& volume : deployment.volumes) {
    if (!subjects.empty() && random.percent(50)) continue;
    subjects.push_back({&volume, volume.model.history.begin_read()});
    step.volumes.push_back(volume.settings.name);
  }
  bool holds = co_await get_through(gateway, step, StepKind::kBegin, StepKind::kDrain);
  if (holds) holds = co_await get_through(gateway, step, StepKind::kFreeze, StepKind::kRenew);
  for (Subject& subject : subjects) {
    subject.changes = changes_to(deployment, subject);
    for (const OriginDisk* disk : deployment.parts_of(*subject.volume)) {
      append(subject.copy, disk->contents);
      subject.was_synced = subject.was_synced && disk->is_synced();
    }
  }
  if (holds) co_await gateway.run.scheduler.sleep(Deployment::kLease * random.below(4) / 2);
  const bool has_changed = std::ranges::any_of(
      subjects, [&](const Subject& subject) { return subject.changes != changes_to(deployment, subject); });
  const bool has_held = co_await get_through(gateway, step, StepKind::kRelease, StepKind::kRelease);
  if (!holds || !has_held) co_return;

  ++report.checkpoints;
  if (has_changed) report.fail("an origin has changed during a checkpoint");
  for (const Subject& subject : subjects) {
    if (!subject.was_synced) report.fail("a checkpoint has left an origin unflushed");
    if (const auto verdict = subject.volume->model.history.check_read(subject.began, 0, subject.copy);
        !verdict)
      report.fail(fmt::format("the checkpoint of {}: {}", subject.volume->settings.name, verdict.message()));
  }
}

}  // namespace splaygate::test
