#include "blockcache/expiry/fingerprint.h"

#include <cstring>

#include "base/hash.h"

namespace splaygate::blockcache {
namespace {

constexpr uint64_t kMaxGapInARun = 28 * kKiB;

// Four lanes keep the multiplier busy. A page is whole sectors.
uint64_t hash_of_page(uint64_t offset, Bytes page) {
  std::array<uint64_t, 4> lanes{mix(offset + 1), mix(offset + 2), mix(offset + 3), mix(offset + 4)};
  for (size_t at = 0; at + sizeof lanes <= page.size(); at += sizeof lanes) {
    std::array<uint64_t, 4> words{};
    std::memcpy(words.data(), &page[at], sizeof words);
    for (size_t i = 0; i < lanes.size(); ++i) lanes[i] = mix(lanes[i] ^ words[i]);
  }
  return mix(lanes[0] + mix(lanes[1] + mix(lanes[2] + mix(lanes[3]))));
}

template <class Visit>
void for_each_page_hash(uint64_t offset, Bytes data, Visit visit) {
  for (Extent rest{offset, data.size()}; !rest.empty();) {
    const Extent page = rest.first(Fingerprint::kPageBytes);
    visit(page.offset % Fingerprint::kRegionBytes / Fingerprint::kPageBytes,
          hash_of_page(page.offset, data.subspan(page.offset - offset, page.length)));
    rest = rest.from(page.end());
  }
}

}  // namespace

void Fingerprint::add(uint64_t offset, Bytes data) {
  for_each_page_hash(offset, data, [this](size_t page, uint64_t hash) {
    if (readings_[page] == UINT8_MAX) return invalidate();
    ++readings_[page];
    sum_ += hash;
  });
}

void Fingerprint::hash_pages(uint64_t offset, Bytes data, PageHashes& hashes) {
  for_each_page_hash(offset, data, [&](size_t page, uint64_t hash) { hashes[page] = hash; });
}

bool Fingerprint::can_be_checked() const {
  return !invalid_ && std::ranges::any_of(readings_, [](uint8_t count) { return count > 0; });
}

std::vector<Extent> Fingerprint::runs() const {
  std::vector<Extent> found;
  for (size_t page = 0; page < readings_.size(); ++page) {
    if (readings_[page] == 0) continue;
    const uint64_t offset = page * kPageBytes;
    if (found.empty() || offset - found.back().end() > kMaxGapInARun) found.push_back({offset, 0});
    found.back() = Extent::between(found.back().offset, offset + kPageBytes);
  }
  return found;
}

bool Fingerprint::matches(const PageHashes& now) const {
  uint64_t sum = 0;
  for (size_t page = 0; page < readings_.size(); ++page) sum += readings_[page] * now[page];
  return sum == sum_;
}

void Fingerprint::simplify(const Fingerprint& earlier, const PageHashes& now) {
  for (size_t page = 0; page < readings_.size(); ++page) {
    if (earlier.readings_[page] == 0) continue;
    const auto surplus = static_cast<uint8_t>(earlier.readings_[page] - 1);
    readings_[page] = static_cast<uint8_t>(readings_[page] - surplus);
    sum_ -= surplus * now[page];
  }
}

}  // namespace splaygate::blockcache
