#include "tests/support/history.h"

#include <cstring>

namespace splaygate::test {

History::History(uint64_t disk_bytes, uint64_t sector_bytes)
    : sector_bytes_(sector_bytes), by_sector_(disk_bytes / sector_bytes) {
  end_write(begin_write({0, disk_bytes}, true));
}

History::WriteId History::begin_write(Extent range, bool discard) {
  const WriteId id = writes_.size();
  writes_.push_back({range, discard, ++clock_});
  for (uint64_t at = range.offset; at < range.end(); at += sector_bytes_)
    by_sector_[at / sector_bytes_].push_back(id);
  return id;
}

void History::cancel(WriteId id) {
  const Extent range = writes_[id].range;
  for (uint64_t at = range.offset; at < range.end(); at += sector_bytes_)
    std::erase(by_sector_[at / sector_bytes_], id);
}

Data History::contents(WriteId id) const {
  const Extent range = writes_[id].range;
  Data data(range.length);
  for (uint64_t at = 0; at < range.length; at += sector_bytes_) {
    stamp(MutableBytes(data).subspan(at, sector_bytes_), (range.offset + at) / sector_bytes_, id);
  }
  return data;
}

void History::stamp(MutableBytes sector, uint64_t number, WriteId id) const {
  const bool zeroes = writes_[id].zeroes;
  std::memset(sector.data(), zeroes ? 0 : static_cast<uint8_t>(id + number), sector.size());
  if (zeroes) return;
  std::memcpy(sector.data(), &id, sizeof id);
  std::memcpy(sector.last(sizeof number).data(), &number, sizeof number);
}

bool History::may_hold(uint64_t sector, Moment began, Bytes data) const {
  Moment overwritten_before = 0;  // the latest beginning of a write that ended before the read began
  Data expected(sector_bytes_);
  const std::vector<WriteId>& ids = by_sector_[sector];
  for (size_t i = ids.size(); i-- > 0;) {
    const Write& write = writes_[ids[i]];
    if (write.end < overwritten_before) continue;
    stamp(expected, sector, ids[i]);
    if (std::memcmp(expected.data(), data.data(), sector_bytes_) == 0) return true;
    if (write.visible_from < began) overwritten_before = std::max(overwritten_before, write.begin);
  }
  return false;
}

testing::AssertionResult History::check_read(Moment began, uint64_t offset, Bytes data) const {
  for (uint64_t at = 0; at < data.size(); at += sector_bytes_) {
    const uint64_t sector = (offset + at) / sector_bytes_;
    if (may_hold(sector, began, data.subspan(at, sector_bytes_))) continue;
    WriteId found = 0;
    std::memcpy(&found, &data[at], sizeof found);
    Data whole(sector_bytes_);
    if (found < writes_.size()) stamp(whole, sector, found);
    const bool is_whole = std::memcmp(whole.data(), &data[at], sector_bytes_) == 0;
    return testing::AssertionFailure()
           << "sector " << sector << " holds write " << found << ", which is "
           << (is_whole ? "stale" : "torn or foreign") << "; the newest is " << by_sector_[sector].back();
  }
  return testing::AssertionSuccess();
}

}  // namespace splaygate::test
