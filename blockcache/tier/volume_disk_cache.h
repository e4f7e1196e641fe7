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
  Task<> room(uint64_t bytes, Time deadline) override { return store_.writer.room(kind(), bytes, deadline); }
  void anticipate(std::span<const uint64_t> offsets) const override;
  Extent find(Extent range) const override;
  uint64_t next_held(Extent range) const override;
  Task<bool> read(Extent range, SliceList& out) override;
  void drop(Extent range) override;
  Task<bool> secure(Extent range) override { return intents_.secure(range); }
  Task<bool> commit() override;
  void share_doubts(std::shared_ptr<RangeSet> doubts) override;
  void note_doubt(Extent range) override { intents_.raise(range); }
  void set_validity(const blockcache::ValidityToken& token) override;
  std::optional<blockcache::ValidityToken> restored_validity() const override { return restored_validity_; }
  void for_each_held(uint64_t granule_bytes, const std::function<void(Extent)>& visit) const override;
  Counts counts() const override;
  void set_sink(Sink sink) override;

  uint64_t capacity_bytes() const override;
  uint64_t pin_room() const override;
  void pin(uint64_t bytes) override;
  void unpin() override;
  bool is_pinned() const override { return store_.index.is_pinned(number_); }
  bool is_full() const override;
  void put_hole(Extent range) override;
  Extent find_hole(Extent range) const override;
  Task<> split(Extent range) override { return store_.compactor.split(number_, range); }
  RangeSet take_dropped() override { return std::exchange(dropped_, RangeSet(kMaxDroppedRuns)); }

  // The disk that its blocks are of, if it has any and knows all about that.
  std::optional<DiskInfo> restored_disk() const {
    return counts().held_bytes > 0 ? record().description : std::nullopt;
  }

  // For the WriteIntentStage.
  bool guarded() const { return record().guarded; }
  // Whether that is the disk that its blocks are of, whatever its size.
  bool is_of(const DiskInfo& disk) const;
  bool has_disk() const { return disk_bytes_ != 0; }
  WriteIntentMap& intents() { return intents_; }

  // For the tier: saves the latest validity token.
  Task<> close();

 private:
  static constexpr size_t kMaxDroppedRuns = 1024;

  BlockWriter::Kind kind() const {
    return is_pinned() ? BlockWriter::Kind::kPinned : BlockWriter::Kind::kOrdinary;
  }
  uint64_t pinned_by_others() const;
  template <class Put>
  void for_each_gap(Extent range, Put put) const;
  bool store_run_with_holes(uint64_t offset, Bytes data);
  void cut_hole(Slot slot, Extent range);
  Task<> lower_intents(std::shared_ptr<RangeSet> doubts);
  const DiskCacheRecord& record() const { return store_.directory.record(number_); }
  bool store_run(uint64_t offset, Bytes data);
  void disown_blocks();
  bool is_validity_urgent() const;
  Task<> save_validity();

  Store& store_;
  uint32_t number_;
  uint64_t disk_bytes_ = 0;
  Counts counts_;
  Sink waiting_sink_;  // until the disk is known
  std::optional<blockcache::ValidityToken> restored_validity_;
  std::optional<blockcache::ValidityToken> latest_validity_;
  WriteIntentMap intents_;
  RangeSet dropped_{kMaxDroppedRuns};
  bool closing_ = false;
  Signal validity_changed_;
  Signal closed_;
  Gate lowering_;
  Gate gate_;
};

}  // namespace splaygate::tier
