#include "gateway/etcd/leased_keys.h"

namespace splaygate::etcd {
namespace {

using namespace std::chrono_literals;

constexpr int kRenewalsPerLease = 3;
constexpr Duration kShortestStepTime = 2s;
constexpr Duration kLongestStepTime = 5s;
constexpr Duration kPauseAfterFailedStep = 200ms;
constexpr Duration kRevocationTime = 800ms;

}  // namespace

void LeasedKeys::put(const std::string& key, const std::string& value) {
  const auto [entry, is_new] = wanted_.try_emplace(key, value);
  if (!is_new && entry->second == value) return;
  entry->second = value;
  note_change(key);
}

void LeasedKeys::erase(const std::string& key) {
  if (wanted_.erase(key) > 0) note_change(key);
}

// A write that was given up can also land late.
void LeasedKeys::compare(const std::string& key, const Client::Entry* found) {
  if (!lease_) return;
  const auto wanted = wanted_.find(key);
  const bool is_right = wanted == wanted_.end() ? found == nullptr
                                                : found != nullptr && found->lease == lease_->id &&
                                                      found->value == wanted->second;
  if (!is_right) note_change(key);
}

void LeasedKeys::note_change(const std::string& key) {
  if (!keeper_) return;
  unsent_.insert(key);
  changed_.notify();
  if (keeper_->empty()) keeper_->spawn(keep());
}

Task<> LeasedKeys::keep() {
  while (!wanted_.empty() || lease_) {
    if (wanted_.empty()) {
      co_await revoke();
    } else if (lease_ && unsent_.empty() && scheduler_.now() < next_renewal_) {
      co_await changed_.wait_until(next_renewal_);
    } else {
      const bool worked = co_await take_step();
      if (!worked) co_await scheduler_.sleep(kPauseAfterFailedStep);
    }
  }
  unsent_.clear();
}

Task<bool> LeasedKeys::take_step() {
  const Time start = scheduler_.now();
  const Time deadline = start + std::clamp<Duration>(lease_time_, kShortestStepTime, kLongestStepTime);
  if (lease_ && start < next_renewal_) co_return co_await send_changes(deadline);
  if (lease_) {
    const Result<bool> alive = co_await client_.keep_alive(lease_->id, deadline);
    if (!alive) co_return false;
    if (!*alive) lease_.reset();
  } else {
    const Result<Client::Lease> granted = co_await client_.grant(lease_time_, deadline);
    if (!granted) co_return false;
    lease_ = *granted;
    for (const auto& entry : wanted_) unsent_.insert(entry.first);
  }
  if (!lease_) co_return true;
  next_renewal_ = start + lease_->time / kRenewalsPerLease;
  // At once, or an etcd so slow that a renewal is always due would never get them.
  if (!unsent_.empty()) co_return co_await send_changes(deadline);
  co_return true;
}

Task<bool> LeasedKeys::send_changes(Time deadline) {
  std::vector<Client::Edit> edits;
  while (!unsent_.empty() && edits.size() < Client::kMaxEdits) {
    Client::Edit& edit = edits.emplace_back(Client::Edit{unsent_.extract(unsent_.begin()).value(), {}});
    if (const auto wanted = wanted_.find(edit.key); wanted != wanted_.end()) edit.value = wanted->second;
  }
  const Result<bool> done = co_await client_.edit_under(lease_->id, edits, deadline);
  if (done && *done) co_return true;
  for (const Client::Edit& edit : edits) unsent_.insert(edit.key);
  if (done) lease_.reset();
  co_return false;
}

// If this fails, the lease runs out.
Task<> LeasedKeys::revoke() {
  if (lease_) static_cast<void>(co_await client_.revoke(lease_->id, scheduler_.now() + kRevocationTime));
  lease_.reset();
}

Task<> LeasedKeys::stop() {
  keeper_.reset();
  co_await revoke();
}

}  // namespace splaygate::etcd
