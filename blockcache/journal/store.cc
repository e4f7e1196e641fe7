#include "blockcache/journal/store.h"

#include "base/text.h"

namespace splaygate::journal {
namespace {

constexpr Duration kStalledAfter = std::chrono::seconds(5);

}  // namespace

RecordStore::RecordStore(Scheduler& scheduler, Log& log, LocalDevice* medium)
    : scheduler_(scheduler),
      log_(log),
      medium_(medium),
      syncs_(scheduler, [this] { return sync_once(); }),
      gate_(scheduler) {}

Task<Status> RecordStore::read(Extent range, Time deadline, Slice& out) {
  if (!present() || range.end() > bytes()) co_return Status::kMediumError;
  if (overdue_reads_ > 0 || scheduler_.now() >= deadline) co_return Status::kUnreachable;
  const auto read = std::make_shared<Read>(scheduler_);
  read->buffer = Buffer::aligned(range.length);
  gate_.spawn(carry_out(range.offset, read));
  if (!read->status) co_await read->ended.wait_until(deadline);
  if (!read->status) {
    read->overdue = true;
    ++overdue_reads_;
    co_return Status::kUnreachable;
  }
  out = std::move(read->buffer).freeze();
  co_return *read->status == Status::kOk ? Status::kOk : Status::kMediumError;
}

// Keeps the buffer for the medium, even if the reader has given up.
Task<> RecordStore::carry_out(uint64_t address, std::shared_ptr<Read> read) {
  const Operation operation(*this);
  const Status status = co_await medium_->read(address, read->buffer.bytes());
  read->status = status;
  if (read->overdue) --overdue_reads_;
  read->ended.notify();
}

Task<Status> RecordStore::write(uint64_t address, Slice data, bool durable) {
  if (failed()) co_return failure_;
  const Operation operation(*this);
  const Status status = co_await medium_->write(address, data.bytes(), durable);
  note(status);
  co_return status;
}

Task<bool> RecordStore::sync_once() {
  if (failed() || !present()) co_return false;
  const Operation operation(*this);
  const Status status = co_await medium_->sync();
  note(status);
  co_return !failed();
}

void RecordStore::note(Status status) {
  if (status == Status::kOk || failed()) return;
  failure_ = status;
  log_.error("{}. Its volumes destage what was synced, and then write through", problem());
  on_failure();
}

bool RecordStore::look_for_displacement() {
  if (displaced() || !present()) return displaced();
  displacement_ = medium_->displacement();
  if (!displaced()) return false;
  log_.error("{}", problem());
  on_failure();
  return true;
}

std::string RecordStore::problem() const {
  if (displaced()) {
    return fmt::format(
        "the journal on {} {}, and takes no writes. Let splaygate run until it has destaged the dirty data, "
        "and then restart it",
        location(), displacement_);
  }
  if (failed()) {
    return fmt::format("the journal on {} has failed ({}), and takes no writes; repair it and restart",
                       location(), describe(failure_));
  }
  const Duration silence = idle() ? Duration{} : scheduler_.now() - operations_.front().since;
  if (silence < kStalledAfter) return {};
  return fmt::format("the journal on {} has not answered for {}; check its disk", location(),
                     format_duration(silence));
}

}  // namespace splaygate::journal
