#include "chain/copies.h"

#include "base/hash.h"

namespace splaygate::chain {

Keeping Keeping::spare_for(const Name& node) {
  return {Kind::kSpare, static_cast<blockcache::Client>(hash_text(node))};
}

Copies::PassingWrite::PassingWrite(Copies& copies, WriteId id, const Change& change, Keeping keeping)
    : copies_(copies), change_(change), keeping_(keeping), entry_(copies.passing_.emplace(id, this)) {}

void Copies::store(const Reads::Fetch& fetch, Keeping keeping, const DiskInfo* disk) {
  if (fetch.current()) store_part(fetch.extent().offset, flatten(fetch.data).bytes(), keeping, disk);
}

void Copies::store_part(uint64_t offset, Bytes data, Keeping keeping, const DiskInfo* disk) {
  if (keeping.kind == Keeping::Kind::kNothing || disk == nullptr || !disk->holds({offset, data.size()}))
    return;
  blockcache::Cache& cache = context_.cache;
  reads_.use_disk(*disk);
  held_.add({offset, data.size()});
  switch (keeping.kind) {
    case Keeping::Kind::kSpare: return cache.fill_spare(id_, offset, data, keeping.client);
    case Keeping::Kind::kPrefetched: return cache.fill_prefetched(id_, offset, data);
    default: return cache.fill(id_, offset, data);
  }
}

void Copies::invalidate(Extent range, WriteId cause) {
  if (context_.options.rules.discard_what_crosses_an_invalidation) reads_.spoil(range);
  const auto found = passing_.find(cause);
  const PassingWrite* write = found != passing_.end() ? found->second : nullptr;
  const bool has_data =
      write != nullptr && write->change_.kind == Change::Kind::kWrite && write->change_.extent == range;
  const Keeping keeping = has_data ? write->keeping_ : Keeping();
  if (keeping.kind != Keeping::Kind::kNothing) held_.add(range);

  if (keeping.kind == Keeping::Kind::kFull)
    return context_.cache.write(id_, range.offset, write->change_.data.bytes());
  context_.cache.drop(id_, range);
  if (keeping.kind == Keeping::Kind::kSpare)
    context_.cache.fill_spare(id_, range.offset, write->change_.data.bytes(), keeping.client);
  if (range == kWholeVolume) held_.clear();
}

void Copies::distrust_all_in_flight() { reads_.spoil(kWholeVolume); }

}  // namespace splaygate::chain
