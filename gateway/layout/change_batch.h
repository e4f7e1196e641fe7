#pragma once

#include <utility>
#include <vector>

#include "base/extent.h"

namespace splaygate::layout {

// The ranges that have changed since a helper was last told. When it is full it joins those that lie closest,
// so it may come to cover more than was added, and never less.
class ChangeBatch {
 public:
  static constexpr size_t kCapacity = 4096;

  void add(Extent range);
  size_t size() const { return ranges_.size(); }
  bool empty() const { return ranges_.empty(); }
  std::vector<Extent> take() { return std::exchange(ranges_, {}); }

 private:
  void halve();

  std::vector<Extent> ranges_;
};

}  // namespace splaygate::layout
