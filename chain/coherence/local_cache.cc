#include "chain/coherence/local_cache.h"

#include "base/hash.h"

namespace splaygate::chain {

Admission Admission::spare_for(const Name& node) {
  return {Kind::kSpare, static_cast<blockcache::ClientId>(hash_text(node))};
}

LocalCache::PassingWrite::PassingWrite(LocalCache& local_cache, WriteId id, const WriteOp& change,
                                       Admission admission)
    : local_cache_(local_cache),
      change_(change),
      admission_(admission),
      entry_(local_cache.passing_.emplace(id, this)) {}

void LocalCache::store(const Reads::Fetch& fetch, Admission admission, const DiskInfo* disk) {
  if (fetch.current()) store_part(fetch.extent().offset, flatten(fetch.data).bytes(), admission, disk);
}

void LocalCache::store_part(uint64_t offset, Bytes data, Admission admission, const DiskInfo* disk) {
  if (admission.kind == Admission::Kind::kNothing || disk == nullptr || !disk->holds({offset, data.size()}))
    return;
  blockcache::Cache& cache = context_.cache;
  reads_.use_disk(*disk);
  held_.add({offset, data.size()});
  switch (admission.kind) {
    case Admission::Kind::kSpare: return cache.fill_spare(id_, offset, data, admission.client);
    case Admission::Kind::kPrefetched: return cache.fill_prefetched(id_, offset, data);
    default: return cache.fill(id_, offset, data);
  }
}

void LocalCache::invalidate(Extent range, WriteId cause) {
  if (context_.options.rules.discard_what_crosses_an_invalidation) reads_.invalidate_in_flight(range);
  const auto found = passing_.find(cause);
  const PassingWrite* write = found != passing_.end() ? found->second : nullptr;
  const bool has_data =
      write != nullptr && write->change_.kind == WriteOp::Kind::kWrite && write->change_.extent == range;
  const Admission admission = has_data ? write->admission_ : Admission();
  if (admission.kind != Admission::Kind::kNothing) held_.add(range);

  if (admission.kind == Admission::Kind::kFull)
    return context_.cache.write(id_, range.offset, write->change_.data.bytes());
  context_.cache.drop(id_, range);
  if (admission.kind == Admission::Kind::kSpare)
    context_.cache.fill_spare(id_, range.offset, write->change_.data.bytes(), admission.client);
  if (range == kWholeVolume) held_.clear();
}

void LocalCache::distrust_all_in_flight() { reads_.invalidate_in_flight(kWholeVolume); }

}  // namespace splaygate::chain
