#include "gateway/iscsi/command_memory.h"

namespace splaygate::iscsi {

SessionMemory::SessionMemory(CommandMemory& all)
    : all_(all),
      assured_(all.nothing, kAssuredTransferBytes + kRunningCommandBytes),
      resumed_(all.transfers),
      waiting_(all.waiting, 2 * kWaitingCommandBytes),
      stalled_(all.stalled) {}

std::optional<Grant> SessionMemory::try_take_transfer(const scsi::LogicalUnit* unit, uint64_t bytes) {
  if (bytes == 0) return Grant();
  std::optional<Grant> grant = account_for(unit).try_take(bytes + kRunningCommandBytes);
  return grant ? std::move(grant) : assured_.try_take(bytes + kRunningCommandBytes);
}

Task<std::optional<Grant>> SessionMemory::take_transfer(const scsi::LogicalUnit* unit, uint64_t bytes) {
  all_.ran_short.notify();
  return account_for(unit).take(bytes + kRunningCommandBytes);
}

Task<std::optional<Grant>> SessionMemory::take_back(uint64_t bytes) {
  all_.ran_short.notify();
  return resumed_.take(bytes + kRunningCommandBytes);
}

Task<std::optional<Grant>> SessionMemory::take_waiting(uint64_t bytes, Time deadline) {
  all_.ran_short.notify();
  return waiting_.take(bytes, deadline);
}

bool SessionMemory::starved() const {
  return resumed_.starved() || waiting_.starved() ||
         std::any_of(transfers_.begin(), transfers_.end(),
                     [](const auto& entry) { return entry.second.starved(); });
}

void SessionMemory::close() {
  for (auto& entry : transfers_) entry.second.close();
  resumed_.close();
  waiting_.close();
}

Account& SessionMemory::account_for(const scsi::LogicalUnit* unit) {
  const auto found = transfers_.find(unit);
  if (found != transfers_.end()) return found->second;
  return transfers_.try_emplace(unit, all_.transfers, 0, &all_.by_unit[unit]).first->second;
}

}  // namespace splaygate::iscsi
