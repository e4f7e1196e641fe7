#include "chain/mirror/member.h"

namespace splaygate::chain {

static_assert(JournalRecord::kMaxDataBytes == journal::kMaxRecordDataBytes);

Task<bool> Member::save(PairState next) {
  const bool is_saved = co_await store.save(std::move(next));
  on_saved();
  log.changed.notify();
  co_return is_saved;
}

Task<bool> load_for_sending(Member& member, uint64_t first, std::vector<JournalRecord>& out) {
  const journal::Records& records = member.log.records();
  if (first < records.released()) co_return false;
  uint64_t end = first;
  for (uint64_t bytes = 0;
       end < records.written() && end - first < Replicate::kMaxRecords && bytes < Replicate::kMaxBytes; ++end)
    bytes += records[end].data_bytes;
  std::vector<journal::LoadedRecord> loaded;
  const Status status =
      co_await journal::load_records(member.log, first, end, member.now() + member.lease(), loaded);
  if (status != Status::kOk) co_return false;
  for (journal::LoadedRecord& record : loaded) out.push_back({std::move(record.change), record.opens_epoch});
  co_return true;
}

}  // namespace splaygate::chain
