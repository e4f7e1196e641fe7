#pragma once

#include <gtest/gtest.h>

#include <deque>
#include <vector>

#include "tests/support/bytes.h"

namespace splaygate::test {

// The model of a disk under concurrent use. Each write leaves its number in its sectors. A read may
// return, for each sector, any write that began before the read ended, unless another write came wholly
// between the two. The disk starts as zeroes, and a discard writes them.
class History {
 public:
  using WriteId = uint64_t;
  using Moment = uint64_t;

  History(uint64_t disk_bytes, uint64_t sector_bytes);

  WriteId begin_write(Extent range, bool discard = false);
  // For a write that was acknowledged. One that failed may take effect at any later time.
  void end_write(WriteId id) { writes_[id].end = writes_[id].visible_from = ++clock_; }
  // The write may have been lost. Until it is confirmed, reads may return what it replaced.
  void doubt(WriteId id) { writes_[id].visible_from = UINT64_MAX; }
  void confirm(WriteId id) { writes_[id].visible_from = std::min(writes_[id].visible_from, ++clock_); }
  // For one that was refused, and never takes effect.
  void cancel(WriteId id);
  Data contents(WriteId id) const;

  Moment begin_read() { return ++clock_; }
  testing::AssertionResult check_read(Moment began, uint64_t offset, Bytes data) const;

  uint64_t disk_bytes() const { return by_sector_.size() * sector_bytes_; }
  uint64_t sector_bytes() const { return sector_bytes_; }

 private:
  struct Write {
    Extent range;
    bool zeroes = false;
    Moment begin = 0;
    Moment end = UINT64_MAX;
    Moment visible_from = UINT64_MAX;
  };

  void stamp(MutableBytes sector, uint64_t number, WriteId id) const;
  bool may_hold(uint64_t sector, Moment began, Bytes data) const;

  uint64_t sector_bytes_;
  Moment clock_ = 0;
  std::deque<Write> writes_;
  std::vector<std::vector<WriteId>> by_sector_;
};

}  // namespace splaygate::test
