#pragma once

#include "tests/support/bytes.h"

namespace splaygate::test {

// What a sector holds: the number of the change that put it there, or 0 for zeroes.
using Stamp = uint64_t;
inline constexpr uint64_t kSectorBytes = 512;
inline constexpr Stamp kGarbage = UINT64_MAX;

Stamp stamp_in(Bytes sector, uint64_t number);
Slice sectors_stamped(Extent range, const std::function<Stamp(uint64_t)>& stamp_of);

// The model of a disk with a write cache. Overlapping changes begin one after another.
class DiskModel {
 public:
  using Moment = uint64_t;

  explicit DiskModel(uint64_t bytes);

  // Yields the change, with its data, and its number.
  std::pair<WriteOp, Stamp> begin_change(WriteOp::Kind kind, Extent range, bool fua);
  void acknowledge(Stamp change, bool fua);
  Moment now() { return ++clock_; }
  void acknowledge_flush(Moment began);

  testing::AssertionResult check_read(Moment began, uint64_t offset, Bytes data) const;
  // Checks the whole disk after a restart. What it lacks is lost, and must never come back.
  testing::AssertionResult restart(Bytes disk, bool keeps_unflushed);
  // Whether there is a moment at which a power cut could have left any mix of these stamps, given by sector.
  testing::AssertionResult could_be_left(const std::vector<std::vector<Stamp>>& possible) const;

 private:
  static constexpr Moment kNot = UINT64_MAX;

  struct Version {
    Stamp change = 0;
    Stamp stamp = 0;
    Moment begun = 0;
    Moment acknowledged = kNot;
    Moment outlived = kNot;  // when a later one became durable
  };

  void make_durable(Stamp change);

  Moment clock_ = 0;
  std::vector<Extent> ranges_{1};
  std::vector<std::pair<Stamp, Moment>> unflushed_;
  std::vector<std::vector<Version>> sectors_;
};

}  // namespace splaygate::test
