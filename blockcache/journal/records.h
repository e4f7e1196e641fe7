#pragma once

#include <deque>

#include "blockcache/journal/range_map.h"

namespace splaygate::journal {

// The index of one volume's records on the medium. Each mark is the first record that has not yet passed it:
//
//     released <= destaged <= synced <= written
//
// A record is dirty until it is destaged, and a restart would replay it until it is released.
class Records {
 public:
  // What a record counts for in the figures. Discards and fills are not free, but far from their length.
  static uint64_t weight_of(const Entry& entry) { return std::max<uint64_t>(entry.data_bytes, 512); }

  Sequence released() const { return released_; }
  Sequence destaged() const { return destaged_; }
  Sequence synced() const { return synced_; }
  Sequence written() const { return released_ + entries_.size(); }

  const Entry& operator[](Sequence record) const {
    SG_CHECK(released_ <= record && record < written());
    return entries_[record - released_];
  }
  const RangeMap& dirty() const { return dirty_; }
  uint64_t dirty_bytes() const { return dirty_bytes_; }
  uint64_t destaged_bytes() const { return destaged_bytes_; }

  void add(const Entry& entry) {
    dirty_.assign(entry.extent, written());
    dirty_bytes_ += weight_of(entry);
    entries_.push_back(entry);
  }

  void mark_synced(Sequence end) { synced_ = std::max(synced_, end); }

  void mark_destaged(Sequence end) {
    SG_CHECK(end <= synced_);
    for (; destaged_ < end; ++destaged_) {
      const Entry& entry = (*this)[destaged_];
      dirty_.erase(entry.extent, destaged_);
      dirty_bytes_ -= weight_of(entry);
      destaged_bytes_ += weight_of(entry);
    }
  }

  void release(Sequence end) {
    SG_CHECK(end <= destaged_);
    for (; released_ < end; ++released_) entries_.pop_front();
  }

  // Forgets all records. The next one is `next`.
  void restart_at(Sequence next) {
    entries_.clear();
    dirty_.clear();
    dirty_bytes_ = 0;
    released_ = destaged_ = synced_ = next;
  }

 private:
  std::deque<Entry> entries_;
  RangeMap dirty_;
  Sequence released_ = 0;
  Sequence destaged_ = 0;
  Sequence synced_ = 0;
  uint64_t dirty_bytes_ = 0;
  uint64_t destaged_bytes_ = 0;
};

}  // namespace splaygate::journal
