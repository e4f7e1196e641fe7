#include "gateway/layout/change_batch.h"

namespace splaygate::layout {
namespace {

Extent hull(Extent a, Extent b) {
  return Extent::between(std::min(a.offset, b.offset), std::max(a.end(), b.end()));
}

}  // namespace

void ChangeBatch::add(Extent range) {
  if (!empty() && range.offset <= ranges_.back().end() && ranges_.back().offset <= range.end()) {
    ranges_.back() = hull(ranges_.back(), range);
    return;
  }
  if (size() == kCapacity) halve();
  ranges_.push_back(range);
}

void ChangeBatch::halve() {
  std::sort(ranges_.begin(), ranges_.end(), [](Extent a, Extent b) { return a.offset < b.offset; });
  std::vector<uint64_t> gaps;
  uint64_t reached = ranges_.front().end();
  for (size_t i = 1; i < size(); ++i) {
    gaps.push_back(Extent::between(reached, ranges_[i].offset).length);
    reached = std::max(reached, ranges_[i].end());
  }
  const auto median = gaps.begin() + kCapacity / 2;
  std::nth_element(gaps.begin(), median, gaps.end());

  size_t last = 0;
  for (size_t i = 1; i < size(); ++i) {
    if (ranges_[i].offset <= ranges_[last].end() + *median) {
      ranges_[last] = hull(ranges_[last], ranges_[i]);
    } else {
      ranges_[++last] = ranges_[i];
    }
  }
  ranges_.resize(last + 1);
}

}  // namespace splaygate::layout
