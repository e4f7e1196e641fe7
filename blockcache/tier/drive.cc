#include "blockcache/tier/drive.h"

#include <fmt/core.h>

namespace splaygate::tier {
namespace {

Task<Status> not_tried(Status status) { co_return status; }

}  // namespace

Task<Status> Drive::read(uint64_t offset, const Pages& into) {
  if (!ok()) return not_tried(Status::kFailed);
  return await(medium_.read(offset, into.bytes), "read", into.slice, kPatience);
}

Task<Status> Drive::read_promptly(uint64_t offset, const Pages& into) {
  if (overdue_ > 0) return not_tried(Status::kBusy);
  if (!ok()) return not_tried(Status::kFailed);
  return await(medium_.read(offset, into.bytes), "read", into.slice, kReadPatience);
}

Task<Status> Drive::write(uint64_t offset, const Pages& data, bool durable) {
  ++writes_;
  writing_.notify();
  if (!ok()) return not_tried(Status::kFailed);
  return await(medium_.write(offset, data.bytes, durable), "write", data.slice, kPatience);
}

Task<Status> Drive::sync() {
  return ok() ? await(medium_.sync(), "sync", {}, kPatience) : not_tried(Status::kFailed);
}

void Drive::fail(std::string reason) {
  if (problem_) return;
  problem_ = std::move(reason);
  on_failure_();
}

Task<Status> Drive::await(Task<Status> operation, const char* name, Slice memory, Duration patience) {
  if (!ok()) co_return Status::kFailed;
  const auto call = make_recycled<Call>(scheduler_, name, std::move(memory));
  gate_.spawn(perform(std::move(operation), call));
  if (!call->done) co_await wait_for(*call, patience);
  if (call->done) co_return ok() ? Status::kOk : Status::kFailed;
  if (patience < kPatience) {
    gate_.spawn(outwait(call));
  } else {
    give_up(*call);
  }
  co_return Status::kUnreachable;
}

// Prompt reads are many, and become overdue in the order in which they began. So they share one timer.
Wait Drive::wait_for(Call& call, Duration patience) {
  if (patience != kReadPatience) return call.ended.wait_for(patience);
  call.overdue_at = scheduler_.now() + patience;
  prompt_reads_.push_back(call);
  if (timing_.empty()) timing_.spawn(time_prompt_reads());
  return call.ended.wait();
}

Task<> Drive::time_prompt_reads() {
  while (!prompt_reads_.empty()) {
    Call& oldest = prompt_reads_.front();
    if (oldest.overdue_at > scheduler_.now()) {
      co_await scheduler_.sleep_until(oldest.overdue_at);
    } else {
      oldest.unlink();
      oldest.ended.notify();
    }
  }
}

Task<> Drive::perform(Task<Status> operation, std::shared_ptr<Call> call) {
  const Status status = co_await operation;
  if (status != Status::kOk) fail(fmt::format("a {} did not succeed ({})", call->name, describe(status)));
  call->done = true;
  call->ended.notify();
}

Task<> Drive::outwait(std::shared_ptr<Call> call) {
  ++overdue_;
  co_await call->ended.wait_for(kPatience - kReadPatience);
  --overdue_;
  if (!call->done) give_up(*call);
}

void Drive::give_up(const Call& call) {
  fail(fmt::format("a {} did not end within {} s", call.name, kPatience / std::chrono::seconds(1)));
}

}  // namespace splaygate::tier
