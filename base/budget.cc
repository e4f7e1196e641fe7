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
  if (closed_ || ((starved() || !has_room()) && held_ + bytes > assured_)) return std::nullopt;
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

void Account::give_back(uint64_t bytes) {
  held_ -= bytes;
  if (group_ != nullptr) group_->held -= bytes;
  budget_.free_ += static_cast<int64_t>(bytes);

  // Accounts take turns: one that was served goes to the back.
  LinkedList<Account>& waiting = budget_.waiting_;
  LinkedList<Account> passed_over;
  while (!waiting.empty() && budget_.free_ > 0) {
    Account& account = waiting.front();
    waiting.pop_front();
    if (!account.starved()) continue;
    if (!account.has_room()) {
      passed_over.push_back(account);
      continue;
    }
    Request& request = account.requests_.front();
    account.requests_.pop_front();
    request.grant = Grant(account, request.bytes);
    request.answered.notify();
    waiting.push_back(account);
  }
  waiting.splice(waiting.begin(), passed_over);
}

}  // namespace splaygate
