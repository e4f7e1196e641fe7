#include "base/budget.h"

namespace splaygate {

Grant::Grant(Account& account, uint64_t bytes) : account_(&account), bytes_(bytes) {
  account.held_ += bytes;
  if (account.group_ != nullptr) account.group_->held += bytes;
  account.budget_.free_ -= static_cast<int64_t>(bytes);
}

Grant::~Grant() {
  if (account_ != nullptr) account_->give_back(bytes_);
}

std::optional<Grant> Account::try_take(uint64_t bytes) {
  if (bytes == 0) return Grant();
  if (closed_ || ((starved() || !has_room(bytes)) && held_ + bytes > assured_)) return std::nullopt;
  return Grant(*this, bytes);
}

Task<std::optional<Grant>> Account::take(uint64_t bytes, Time deadline) {
  std::optional<Grant> grant = try_take(bytes);
  if (grant || closed_) co_return std::move(grant);
  Request request(budget_.scheduler_, bytes);
  requests_.push_back(request);
  if (!is_linked()) budget_.waiting_.push_back(*this);
  co_await request.answered.wait_until(deadline);
  co_return std::move(request.grant);
}

void Account::close() {
  closed_ = true;
  requests_.clear_and_dispose([](Request* request) { request->answered.notify(); });
}

bool Account::has_room(uint64_t bytes) const {
  const uint64_t free = budget_.free();
  if (group_ == nullptr) return held_ < 2 * free;
  return group_->held < 4 * free && (held_ == 0 || held_ + 3 * bytes <= 2 * free);
}

void Account::grant_first() {
  Request& request = requests_.front();
  requests_.pop_front();
  request.grant = Grant(*this, request.bytes);
  request.answered.notify();
}

void Account::give_back(uint64_t bytes) {
  held_ -= bytes;
  if (group_ != nullptr) group_->held -= bytes;
  budget_.free_ += static_cast<int64_t>(bytes);

  while (starved() && held_ + requests_.front().bytes <= assured_) grant_first();

  // Accounts take turns: one that was served goes to the back.
  LinkedList<Account>& waiting = budget_.waiting_;
  LinkedList<Account> passed_over;
  while (!waiting.empty() && budget_.free_ > 0) {
    Account& account = waiting.front();
    waiting.pop_front();
    if (!account.starved()) continue;
    if (!account.has_room(account.requests_.front().bytes)) {
      passed_over.push_back(account);
      continue;
    }
    account.grant_first();
    waiting.push_back(account);
  }
  waiting.splice(waiting.begin(), passed_over);
}

}  // namespace splaygate
