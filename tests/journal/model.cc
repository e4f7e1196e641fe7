#include "tests/journal/model.h"

#include <cstring>

namespace splaygate::test {
namespace {

// A fill's sector cannot say where it is.
constexpr uint64_t kAnywhere = UINT64_MAX;

void put_stamp(uint8_t* sector, Stamp stamp, uint64_t number) {
  std::memset(sector, static_cast<uint8_t>(stamp), kSectorBytes);
  if (stamp == 0) return;
  std::memcpy(sector, &stamp, 8);
  std::memcpy(sector + 8, &number, 8);
}

}  // namespace

Stamp stamp_in(Bytes sector, uint64_t number) {
  Stamp stamp = 0;
  std::memcpy(&stamp, sector.data(), 8);
  std::array<uint8_t, kSectorBytes> expected{};
  for (const uint64_t place : {number, kAnywhere}) {
    put_stamp(expected.data(), stamp, place);
    if (std::memcmp(expected.data(), sector.data(), kSectorBytes) == 0) return stamp;
  }
  return kGarbage;
}

Slice sectors_stamped(Extent range, const std::function<Stamp(uint64_t)>& stamp_of) {
  Buffer buffer(range.length);
  for (uint64_t at = 0; at < range.length; at += kSectorBytes) {
    const uint64_t number = (range.offset + at) / kSectorBytes;
    put_stamp(&buffer.bytes()[at], stamp_of(number), number);
  }
  return std::move(buffer).freeze();
}

DiskModel::DiskModel(uint64_t bytes) : sectors_(bytes / kSectorBytes, {Version{.acknowledged = 0}}) {}

std::pair<WriteOp, Stamp> DiskModel::begin_change(WriteOp::Kind kind, Extent range, bool fua) {
  const Stamp id = ranges_.size();
  ranges_.push_back(range);
  WriteOp change{kind, range, {}, fua};
  if (kind == WriteOp::Kind::kWrite) change.data = sectors_stamped(range, [&](uint64_t) { return id; });
  if (kind == WriteOp::Kind::kFill) {
    Buffer sector(kSectorBytes);
    put_stamp(sector.bytes().data(), id, kAnywhere);
    change.data = std::move(sector).freeze();
  }
  const Version version{id, change.data.empty() ? 0 : id, now()};
  for (uint64_t at = range.offset; at < range.end(); at += kSectorBytes)
    sectors_[at / kSectorBytes].push_back(version);
  return {change, id};
}

void DiskModel::acknowledge(Stamp change, bool fua) {
  const Moment moment = now();
  for (uint64_t at = ranges_[change].offset; at < ranges_[change].end(); at += kSectorBytes)
    sectors_[at / kSectorBytes].back().acknowledged = moment;
  if (fua) return make_durable(change);
  unflushed_.emplace_back(change, moment);
}

void DiskModel::acknowledge_flush(Moment began) {
  std::erase_if(unflushed_, [&](const auto& change) {
    if (change.second < began) make_durable(change.first);
    return change.second < began;
  });
}

void DiskModel::make_durable(Stamp change) {
  const Moment moment = now();
  for (uint64_t at = ranges_[change].offset; at < ranges_[change].end(); at += kSectorBytes) {
    std::vector<Version>& versions = sectors_[at / kSectorBytes];
    for (size_t i = versions.size(); i-- > 0 && versions[i].outlived == kNot;) {
      if (versions[i].change < change) versions[i].outlived = moment;
    }
  }
}

testing::AssertionResult DiskModel::check_read(Moment began, uint64_t offset, Bytes data) const {
  for (uint64_t at = 0; at < data.size(); at += kSectorBytes) {
    const uint64_t number = (offset + at) / kSectorBytes;
    const Stamp stamp = stamp_in(data.subspan(at), number);
    auto version = sectors_[number].rbegin();
    while (version->stamp != stamp && version->acknowledged > began) ++version;
    if (version->stamp != stamp)
      return testing::AssertionFailure()
             << "sector " << number << " has " << stamp << ", not " << version->stamp;
  }
  return testing::AssertionSuccess();
}

testing::AssertionResult DiskModel::restart(Bytes disk, bool keeps_unflushed) {
  unflushed_.clear();
  for (uint64_t number = 0; number < sectors_.size(); ++number) {
    const Stamp stamp = stamp_in(disk.subspan(number * kSectorBytes), number);
    std::vector<Version>& versions = sectors_[number];
    for (; versions.back().stamp != stamp; versions.pop_back()) {
      if (versions.size() == 1 || versions[versions.size() - 2].outlived != kNot ||
          (keeps_unflushed && versions.back().acknowledged != kNot)) {
        return testing::AssertionFailure()
               << "sector " << number << " has " << stamp << ", and lost " << versions.back().stamp;
      }
    }
    versions.back().acknowledged = 0;
  }
  return testing::AssertionSuccess();
}

testing::AssertionResult DiskModel::could_be_left(const std::vector<std::vector<Stamp>>& possible) const {
  Moment moment = 0;
  for (Moment before = kNot; before != moment;) {
    before = moment;
    for (uint64_t number = sectors_.size(); number-- > 0;) {
      const std::vector<Version>& versions = sectors_[number];
      for (const Stamp stamp : possible[number]) {
        Moment earliest = kNot;
        for (size_t i = versions.size(); i-- > 0 && versions[i].outlived > moment;) {
          if (versions[i].stamp == stamp) earliest = versions[i].begun;
        }
        if (earliest == kNot)
          return testing::AssertionFailure()
                 << "sector " << number << " may have " << stamp << ", which is too old";
        moment = std::max(moment, earliest);
      }
    }
  }
  return testing::AssertionSuccess();
}

}  // namespace splaygate::test
