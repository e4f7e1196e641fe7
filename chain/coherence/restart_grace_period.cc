#include "chain/coherence/restart_grace_period.h"

#include "chain/protocol/rules.h"

namespace splaygate::chain {
namespace {

// When a large chain starts all at once, every node's wave would pass over every link.
constexpr size_t kMaxWavesRelayed = 32;

}  // namespace

RestartGracePeriod::RestartGracePeriod(Scheduler& scheduler, const Options& options, Incarnation incarnation,
                                       Peers& peers)
    : scheduler_(scheduler),
      options_(options),
      own_wave_(incarnation.id),
      peers_(peers),
      changed_(scheduler),
      gate_(scheduler) {}

void RestartGracePeriod::start(const State& last_run) {
  suspects_ = peers_.neighbours();
  for (const Name& former : last_run.neighbours) {
    if (!peers_.is_neighbour(former)) suspects_.push_back(former);
  }
  patience_ = with_margin(std::max(options_.lease, last_run.lease));
  over_ = !keeps(Rule::kOutwaitForgottenLeases);
  gate_.spawn(outlive());
}

void RestartGracePeriod::stop() {
  over_ = stopping_ = true;
  changed_.notify();
}

Task<> RestartGracePeriod::await_end(Time deadline) {
  while (!over_ && scheduler_.now() < deadline) co_await changed_.wait_until(deadline);
}

// Only a requester that did not come first is let off, since the first may be repeating a question whose
// answer was lost. Others are let off on the strength of this node's asking, so that must not end early.
//
// A repeated question waits for the first one's answer. Passed on again it could go round and multiply, since
// a node that restarts in the middle of a wave can be asked first by one that it had asked first.
Task<> RestartGracePeriod::relay(uint64_t wave, Name requester) {
  if (over_ || wave == own_wave_) co_return;
  const auto [entry, is_new] = waves_.try_emplace(wave, Wave{requester});
  Wave& known = entry->second;
  if (known.first_requester != requester) co_return;
  if (is_new && waves_.size() <= kMaxWavesRelayed) {
    co_await ask_all(wave);
    known.settled = true;
    changed_.notify();
  }
  while (!known.settled && !over_) co_await changed_.wait();
}

Task<> RestartGracePeriod::outlive() {
  co_await ask_all(own_wave_);
  over_ = true;
  changed_.notify();
}

Task<> RestartGracePeriod::ask_all(uint64_t wave) {
  Gate asking(scheduler_);
  for (const Name& suspect : suspects_) asking.spawn(ask(suspect, wave, scheduler_.now() + patience_));
  co_await asking.drained();
}

Task<> RestartGracePeriod::ask(Name neighbour, uint64_t wave, Time until) {
  while (!stopping_ && scheduler_.now() < until) {
    const LinkPtr link = peers_.any_link(neighbour);
    if (!link) {
      co_await peers_.wait_for_change(until);
      continue;
    }
    const Settle request{wave};
    const Done answer = co_await link->call(request, until);
    if (answer.status) break;
    if (link->open()) co_await link->wait_for_loss(until);
  }
}

}  // namespace splaygate::chain
