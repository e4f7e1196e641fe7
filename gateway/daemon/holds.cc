#include "gateway/daemon/holds.h"

#include "base/text.h"
#include "gateway/daemon/volume_stack.h"

namespace splaygate {
namespace {

constexpr Duration kHoldPoll = std::chrono::milliseconds(20);
constexpr Duration kReadinessWait = std::chrono::milliseconds(200);
// Initiators give a command 30 s.
constexpr Duration kLongestPause = std::chrono::seconds(20);
constexpr const char* kRolesChanged = "its home or its owner has changed, or its mirror was lost";

}  // namespace

void Holds::stop() {
  stopping_ = true;
  journal_.until = origin_.until = {};
  changed_.notify();
}

std::optional<std::string> Holds::obstacle_to(const Hold& hold) const {
  if (stopping_ || volume_.leaving) return "it is being stopped";
  if (hold.checkpoint != 0) return "another checkpoint is under way";
  return std::nullopt;
}

Task<chain::AdminReply> Holds::hold_journal(chain::HoldStep step) {
  if (volume_.write_back() == nullptr) co_return chain::AdminReply{Status::kOk};
  if (step.kind == chain::HoldStep::Kind::kBegin) {
    std::vector<VolumeStack*> volumes{&volume_};
    for (const std::string& name : step.together) volumes.push_back(volume_.sibling(name));
    for (VolumeStack* volume : volumes) {
      if (volume == nullptr)
        co_return chain::AdminReply{Status::kFailed, "it does not list all of the volumes"};
      std::optional<std::string> obstacle = volume->holds().obstacle_to(volume->holds().journal_);
      if (!obstacle && !volume->has_newest_data())
        obstacle = "it does not serve it now: " + volume->problem();
      if (std::ranges::count(volumes, volume) > 1) obstacle = "it is named twice";
      if (obstacle)
        co_return chain::AdminReply{
            Status::kFailed, volume == &volume_ ? *obstacle : volume->settings().name + ": " + *obstacle};
    }
    for (VolumeStack* volume : volumes) {
      Holds& holds = volume->holds();
      holds.journal_ = {step.checkpoint, scheduler_.now() + kLapseTime};
      holds.gate_.spawn(holds.keep_journal_held());
    }
  }
  chain::AdminReply reply = co_await follow(journal_, std::move(step));
  reply.dirty_bytes = volume_.write_back()->figures().dirty_bytes;
  reply.destaged_bytes = volume_.write_back()->figures().destaged_bytes;
  co_return reply;
}

Task<chain::AdminReply> Holds::hold_origin(chain::HoldStep step) {
  if (step.kind == chain::HoldStep::Kind::kBegin) {
    std::optional<std::string> obstacle = obstacle_to(origin_);
    if (!obstacle && volume_.ordered_origin() == nullptr) obstacle = "it does not serve as its home now";
    if (obstacle) co_return chain::AdminReply{Status::kFailed, *obstacle};
    origin_ = {step.checkpoint, scheduler_.now() + kLapseTime};
    gate_.spawn(keep_origin_held());
  }
  if (is_still_home_ && !is_still_home_()) origin_.failure = kRolesChanged;
  co_return co_await follow(origin_, std::move(step));
}

Task<chain::AdminReply> Holds::follow(Hold& hold, chain::HoldStep step) {
  const auto is_held = [&] { return hold.checkpoint == step.checkpoint && lasts(hold); };
  const bool ends = step.kind == chain::HoldStep::Kind::kEnd;
  if (is_held()) hold.until = scheduler_.now() + kLapseTime;
  for (const Time until = scheduler_.now() + kReadinessWait;
       !ends && is_held() && !hold.is_ready && scheduler_.now() < until;)
    co_await changed_.wait_until(until);
  chain::AdminReply reply{hold.is_ready ? Status::kOk : Status::kBusy, volume_.problem()};
  if (!is_held()) {
    const bool has_failed = hold.checkpoint == step.checkpoint && !hold.failure.empty();
    reply = {Status::kFailed, has_failed ? hold.failure : "the hold has lapsed, or the node has restarted"};
  }
  if (hold.checkpoint == step.checkpoint && (ends || !is_held())) {
    hold.until = {};
    changed_.notify();
    // So that the next checkpoint can follow at once.
    for (const Time until = scheduler_.now() + kReadinessWait;
         hold.checkpoint == step.checkpoint && scheduler_.now() < until;)
      co_await changed_.wait_until(until);
  }
  co_return reply;
}

// It is better that a backup fails than that a write does.
void Holds::give_way_if_due(Hold& hold, bool is_in_the_way) const {
  hold.in_the_way_since = is_in_the_way ? std::min(hold.in_the_way_since, scheduler_.now()) : kNever;
  const Duration longest = std::min(kLongestPause, volume_.settings().origin_timeout / 2);
  if (hold.in_the_way_since > scheduler_.now() - longest) return;
  hold.failure =
      fmt::format("writes have waited {} for it, as the volume is not in write-back or its journal is full",
                  format_duration(longest));
}

Task<> Holds::keep_journal_held() {
  journal::WriteBack& write_back = *volume_.write_back();
  const journal::Sequence mark = write_back.hold();
  const journal::Sequence given_up = write_back.log().given_up();
  while (lasts(journal_) && !journal_.is_ready) {
    const Status status = co_await write_back.destaged(mark, scheduler_.now() + kHoldPoll);
    journal_.is_ready = status == Status::kOk;
    if (write_back.log().given_up() != given_up) {
      journal_.failure = "its dirty data was given up";
    } else if (status != Status::kOk && status != Status::kUnreachable) {
      journal_.failure = joined_problems("its journal cannot be drained", volume_.problem());
    }
  }
  changed_.notify();
  while (lasts(journal_)) {
    give_way_if_due(journal_, write_back.has_waiting_changes());
    co_await changed_.wait_for(kHoldPoll);
  }
  write_back.resume();
  // A failure is kept for the next renewal to hear of.
  while (scheduler_.now() < journal_.until) co_await changed_.wait_until(journal_.until);
  journal_ = {};
  changed_.notify();
}

Task<> Holds::keep_origin_held() {
  const std::shared_ptr<chain::Home> home =
      volume_.chained() != nullptr ? volume_.chained()->home() : nullptr;
  // A new owner cannot join until the hold has ended.
  const auto standing = [this, home] {
    return home ? std::tuple(home->current(), home->term(), volume_.chained()->roles().owner_generation)
                : std::tuple(true, uint64_t{0}, uint64_t{0});
  };
  is_still_home_ = [standing, at_first = standing()] { return standing() == at_first; };
  const blockcache::OrderedOrigin& origin = *volume_.ordered_origin();
  {
    RangeLock::Claim claim(volume_.ordered_origin()->order(), kWholeVolume);
    bool is_still = false;
    while (lasts(origin_) && !is_still) is_still = co_await claim.granted_by(scheduler_.now() + kHoldPoll);
    // The claim must be able to end while the origin is silent.
    if (is_still) gate_.spawn(flush_origin(home, origin_.checkpoint));
    while (lasts(origin_) && is_still_home_()) {
      give_way_if_due(origin_, origin.has_waiting_changes());
      co_await changed_.wait_for(kHoldPoll);
    }
    if (!is_still_home_()) origin_.failure = kRolesChanged;
  }
  while (scheduler_.now() < origin_.until) co_await changed_.wait_until(origin_.until);
  is_still_home_ = nullptr;
  origin_ = {};
  changed_.notify();
}

// Initiators hear of a loss that this flush is told of.
Task<> Holds::flush_origin(std::shared_ptr<chain::Home> home, uint64_t checkpoint) {
  std::optional<Status> status;
  if (home) {
    chain::Flush request;
    const chain::Done done = co_await home->flush(std::move(request), kNever);
    status = done.status;
  } else {
    status = co_await volume_.unit().flush(0, false);
  }
  if (origin_.checkpoint != checkpoint) co_return;
  origin_.is_ready = status == Status::kOk;
  if (!origin_.is_ready) origin_.failure = joined_problems("the origin cannot be flushed", volume_.problem());
  changed_.notify();
}

}  // namespace splaygate
