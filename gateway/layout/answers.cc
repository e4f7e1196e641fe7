#include "gateway/layout/answers.h"

#include "base/text.h"

namespace splaygate::layout {
namespace {

using blockcache::Layout;
using protocol::Kind;

template <class List>
void shorten(List& list, size_t at_most) {
  if (list.size() > at_most) list.resize(at_most);
}

void clip_ranges(std::vector<Extent>& ranges, const DiskInfo& disk, uint64_t max_bytes) {
  uint64_t room = round_down(max_bytes, disk.sector_bytes);
  for (Extent& range : ranges) {
    if (range.offset >= disk.bytes || range.empty()) {
      range = {};
      continue;
    }
    const uint64_t end = range.first(disk.bytes - range.offset).end();
    range = Extent::between(round_down(range.offset, disk.sector_bytes), round_up(end, disk.sector_bytes));
    range = range.first(room);
    room -= range.length;
  }
  std::erase_if(ranges, [](Extent range) { return range.empty(); });
}

std::optional<Answer> check_hints(Bytes body, const DiskInfo& disk, uint64_t max_bytes) {
  auto hints = protocol::decode<Layout::Hints>(body);
  if (!hints) return std::nullopt;
  shorten(hints->ranges, Layout::kMaxRanges);
  clip_ranges(hints->ranges, disk, max_bytes);
  return std::move(*hints);
}

std::optional<Answer> check_regions(Bytes body, const DiskInfo& disk) {
  auto regions = protocol::decode<std::vector<Layout::Region>>(body);
  if (!regions) return std::nullopt;
  shorten(*regions, protocol::kMaxRegions);
  for (Layout::Region& region : *regions) {
    for (std::string* text : {&region.name, &region.parent, &region.format, &region.label, &region.problem})
      shorten(*text, protocol::kMaxNameBytes);
    // A logical volume need not be in one piece, so its start and its size may add up to more.
    region.extent = {round_down(std::min(region.extent.offset, disk.bytes), disk.sector_bytes),
                     round_down(std::min(region.extent.length, disk.bytes), disk.sector_bytes)};
  }
  return std::move(*regions);
}

// One that is too long is refused: a walk that left ranges out would seem to be complete.
std::optional<Answer> check_listing(Bytes body, const DiskInfo& disk) {
  auto listing = protocol::decode<Layout::Listing>(body);
  if (!listing || listing->ranges.size() > protocol::kMaxListedRanges) return std::nullopt;
  clip_ranges(listing->ranges, disk, UINT64_MAX);
  return std::move(*listing);
}

std::optional<Answer> check_refusal(Bytes body) {
  auto reason = protocol::decode<std::string>(body);
  if (!reason) return std::nullopt;
  shorten(*reason, protocol::kMaxReasonBytes);
  return Failure{printable(*reason)};
}

std::optional<Answer> check_ready(Bytes body) {
  if (protocol::decode<uint64_t>(body) != protocol::kVersion) return std::nullopt;
  return Answer{};
}

}  // namespace

std::optional<Answer> check_answer(Kind asked, Kind kind, Bytes body, const DiskInfo& disk,
                                   uint64_t max_bytes) {
  if (asked == Kind::kQuestion && kind == Kind::kHints) return check_hints(body, disk, max_bytes);
  if (asked == Kind::kSurvey && kind == Kind::kRegions) return check_regions(body, disk);
  if (asked == Kind::kWalk && kind == Kind::kListing) return check_listing(body, disk);
  if ((asked == Kind::kHello || asked == Kind::kWalk) && kind == Kind::kRefusal) return check_refusal(body);
  if ((asked == Kind::kHello || asked == Kind::kPing) && kind == Kind::kReady) return check_ready(body);
  return std::nullopt;
}

}  // namespace splaygate::layout
