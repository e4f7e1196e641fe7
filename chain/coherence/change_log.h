#pragma once

#include <deque>
#include <optional>
#include <vector>

#include "chain/protocol/messages.h"

namespace splaygate::chain {

// The order of a volume's changes in one run of its home, and the ranges of the latest of them.
class ChangeLog {
 public:
  // It takes 18 bytes for each of `capacity`.
  ChangeLog(ChangeVersion start, size_t capacity)
      : version_(start), capacity_(capacity), last_change_(capacity / 4 + 1) {}

  ChangeVersion version() const { return version_; }
  ChangeVersion append(Extent range);

  // In order of offset, and merged. Nothing if `version` is of another log, or too old.
  std::optional<std::vector<Extent>> changed_since(ChangeVersion version) const;
  // No change to `range` is later than this.
  ChangeVersion last_change_to(Extent range) const;

 private:
  template <class Visit>
  void for_each_slot(Extent range, Visit visit) const;

  ChangeVersion version_;
  size_t capacity_;
  std::deque<Extent> latest_;
  std::vector<uint64_t> last_change_;  // by region, wrapping round
};

}  // namespace splaygate::chain
