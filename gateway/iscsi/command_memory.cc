#include "gateway/iscsi/command_memory.h"

namespace splaygate::iscsi {

void CommandMemory::set_connections(size_t count) {
  share = Share::among(count);
  const size_t charged =
      std::min(count - std::min(count, kUnchargedConnections), kMaxCrowdBytes / kConnectionBytes);
  while (connections_.size() > charged) connections_.pop_back();
  while (connections_.size() < charged) connections_.push_back(*crowd_.try_take(kConnectionBytes));
}

SessionMemory::SessionMemory(CommandMemory& all)
    : all_(all),
      local_reads_(all.local_reads),
      local_writes_(all.local_writes),
      parking_(all.parking),
      waiting_(all.waiting, 2 * kWaitingCommandBytes),
      stalled_(all.stalled) {}

std::optional<Grant> SessionMemory::try_take_transfer(const scsi::LogicalUnit* unit, uint64_t bytes) {
  if (bytes == 0) return Grant();
  return account_for(unit, bytes).try_take(bytes + kRunningCommandBytes);
}

Task<std::optional<Grant>> SessionMemory::take_transfer(const scsi::LogicalUnit* unit, uint64_t bytes) {
  all_.ran_short.notify();
  return account_for(unit, bytes).take(bytes + kRunningCommandBytes);
}

Task<std::optional<Grant>> SessionMemory::take_local_transfer(bool to_write, uint64_t bytes, Time deadline) {
  return (to_write ? local_writes_ : local_reads_).take(bytes + kRunningCommandBytes, deadline);
}

Task<std::optional<Grant>> SessionMemory::take_waiting(uint64_t bytes, Time deadline) {
  all_.ran_short.notify();
  return waiting_.take(bytes, deadline);
}

bool SessionMemory::starved() const {
  return waiting_.starved() || std::any_of(transfers_.begin(), transfers_.end(),
                                           [](const auto& entry) { return entry.second.starved(); });
}

void SessionMemory::close() {
  for (auto& entry : transfers_) entry.second.close();
  local_reads_.close();
  local_writes_.close();
  waiting_.close();
}

Account& SessionMemory::account_for(const scsi::LogicalUnit* unit, uint64_t bytes) {
  constexpr size_t kAccountsWithAssurance = 8;
  const std::pair key(unit, bytes <= kAssuredTransferBytes);
  const auto found = transfers_.find(key);
  if (found != transfers_.end()) return found->second;
  const bool assured = key.second && transfers_.size() < kAccountsWithAssurance;
  return transfers_
      .try_emplace(key, all_.transfers, assured ? kAssuredTransferBytes + kRunningCommandBytes : 0,
                   &all_.by_unit[unit])
      .first->second;
}

}  // namespace splaygate::iscsi
