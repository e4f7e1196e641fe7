#pragma once

#include "blockcache/tier/write_intent_map.h"

namespace splaygate::tier {

// A volume's view of the store.
class VolumeDiskCache final : public blockcache::DiskCache {
 public:
  // It starts empty, under the record that the directory has for `number`.
  VolumeDiskCache(Store& store, uint32_t number);

  void use_disk(const DiskInfo& disk) override;
  void put(uint64_t offset, Bytes data) override;
  bool takes_blocks() const override { return has_disk() && store_.drive.ok(); }
  Task<> room(uint64_t bytes, Time deadline) override { return store_.writer.room(bytes, deadline); }
  void anticipate(std::span<const uint64_t> offsets) const override;
  Extent find(Extent range) const override;
  Task<bool> read(Extent range, SliceList& out) override;
  void drop(Extent range) override;
  void set_validity(const blockcache::ValidityToken& token) override;
  std::optional<blockcache::ValidityToken> restored_validity() const override { return restored_validity_; }
  void for_each_held(uint64_t granule_bytes, const std::function<void(Extent)>& visit) const override;
  Counts counts() const override;
  void set_sink(Sink sink) override;

  // For the WriteIntentStage.
  bool guarded() const { return record().guarded; }
  // Whether that is the disk that its blocks are of, whatever its size.
  bool is_of(const DiskInfo& disk) const;
  bool has_disk() const { return disk_bytes_ != 0; }
  WriteIntentMap& intents() { return intents_; }

  // For the tier: saves the latest validity token.
  Task<> close();

 private:
  const DiskCacheRecord& record() const { return store_.directory.record(number_); }
  bool store_run(uint64_t offset, Bytes data);
  void disown_blocks();
  Task<> save_validity();

  Store& store_;
  uint32_t number_;
  uint64_t disk_bytes_ = 0;
  Counts counts_;
  Sink waiting_sink_;  // until the disk is known
  std::optional<blockcache::ValidityToken> restored_validity_;
  std::optional<blockcache::ValidityToken> latest_validity_;
  WriteIntentMap intents_;
  bool closing_ = false;
  Signal closed_;
  Gate gate_;
};

}  // namespace splaygate::tier
