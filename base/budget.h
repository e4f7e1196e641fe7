#pragma once

#include <cstdint>
#include <optional>

#include "base/scheduler.h"
#include "base/task.h"

namespace splaygate {

class Account;

// Bytes taken from a Budget, given back on destruction. Must not outlive its account.
class Grant {
 public:
  Grant() = default;
  Grant(Grant&& other) noexcept : account_(std::exchange(other.account_, nullptr)), bytes_(other.bytes_) {}
  Grant& operator=(Grant other) noexcept {
    std::swap(account_, other.account_);
    std::swap(bytes_, other.bytes_);
    return *this;
  }
  ~Grant();

 private:
  friend class Account;
  Grant(Account& account, uint64_t bytes);

  Account* account_ = nullptr;
  uint64_t bytes_ = 0;
};

// A bound on memory that several users share. An account may take more while it holds less than twice
// what is free, so one that is stuck leaves room for the others. The bound can be passed by one request.
class Budget : Immovable {
 public:
  // Accounts that may be stuck together. They can take more while they hold less than four times what is
  // free, and none of them passes its own bound, unless by its only request.
  struct Group {
    uint64_t held = 0;
  };

  Budget(Scheduler& scheduler, uint64_t bytes) : scheduler_(scheduler), free_(static_cast<int64_t>(bytes)) {}

  uint64_t free() const { return free_ > 0 ? static_cast<uint64_t>(free_) : 0; }

 private:
  friend class Account;
  friend class Grant;

  Scheduler& scheduler_;
  int64_t free_;
  LinkedList<Account> waiting_;
};

// One user's share of a Budget. Its requests are served in order.
class Account : public Linked, Immovable {
 public:
  // Up to `assured` bytes are granted at once, whatever is free.
  explicit Account(Budget& budget, uint64_t assured = 0, Budget::Group* group = nullptr)
      : budget_(budget), assured_(assured), group_(group) {}

  std::optional<Grant> try_take(uint64_t bytes);
  // Empty if the deadline came first, or the account was closed.
  Task<std::optional<Grant>> take(uint64_t bytes, Time deadline = kNever);
  // Refuses the requests that wait, and all later ones.
  void close();

  uint64_t held() const { return held_; }
  bool starved() const { return !requests_.empty(); }

 private:
  friend class Grant;

  struct Request : Linked {
    Request(Scheduler& scheduler, uint64_t size) : bytes(size), answered(scheduler) {}
    uint64_t bytes;
    Signal answered;
    std::optional<Grant> grant;
  };

  bool has_room(uint64_t bytes) const;
  void grant_first();
  void give_back(uint64_t bytes);

  Budget& budget_;
  uint64_t assured_;
  Budget::Group* group_;
  uint64_t held_ = 0;
  bool closed_ = false;
  LinkedList<Request> requests_;
};

}  // namespace splaygate
