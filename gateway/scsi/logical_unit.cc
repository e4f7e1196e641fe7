#include "gateway/scsi/logical_unit.h"

namespace splaygate::scsi {
namespace {

constexpr size_t kMaxWriters = 4096;

}  // namespace

Task<Status> LogicalUnit::change(uint64_t initiator, Change change) {
  if (writers_.size() >= kMaxWriters && !writers_.contains(initiator)) writers_.erase(writers_.begin());
  writers_.try_emplace(initiator, false);
  return device_.change(std::move(change));
}

Task<Status> LogicalUnit::flush(uint64_t initiator, bool settles) {
  const Status status = co_await device_.flush();
  if (status == Status::kWritesLost) {
    for (auto& writer : writers_) writer.second = true;
  }
  const auto own = writers_.find(initiator);
  co_return settles&& own != writers_.end() && std::exchange(own->second, false) ? Status::kWritesLost
                                                                                 : status;
}

}  // namespace splaygate::scsi
