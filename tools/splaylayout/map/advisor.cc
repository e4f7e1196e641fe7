#include "tools/splaylayout/map/advisor.h"

#include <algorithm>
#include <list>
#include <optional>

#include "base/text.h"
#include "tools/splaylayout/map/file_map.h"
#include "tools/splaylayout/map/listing.h"
#include "tools/splaylayout/map/reader.h"

namespace splaygate::layout {
namespace {

using namespace std::chrono_literals;
using blockcache::Layout;

constexpr auto kAnswerTime = 2ms;
constexpr auto kWorkTime = 1ms;
constexpr auto kListingTime = 10ms;
constexpr auto kFirstRetryTime = 5s;
constexpr size_t kMaxReaders = 16;
constexpr size_t kMaxListings = 4;
constexpr size_t kMaxUnmappedTouches = 8;

// Notices failed reads, which the formats cannot tell from damage.
class WatchedDisk : public Disk {
 public:
  explicit WatchedDisk(Disk& disk) : disk_(disk) {}

  uint64_t bytes() const override { return disk_.bytes(); }
  uint32_t sector_bytes() const override { return disk_.sector_bytes(); }
  bool read(uint64_t offset, MutableBytes out) override {
    if (disk_.read(offset, out)) return true;
    has_failed = has_failed || (offset < bytes() && out.size() <= bytes() - offset);
    return false;
  }

  bool has_failed = false;

 private:
  Disk& disk_;
};

bool any_overlaps(const std::vector<Extent>& extents, Extent range) {
  return std::ranges::any_of(extents, [&](Extent extent) { return extent.overlaps(range); });
}

std::vector<std::string_view> names_in(std::string_view path) {
  std::vector<std::string_view> names;
  for (const std::string_view name : split(path, '/')) {
    if (name == ".." && !names.empty()) names.pop_back();
    if (!name.empty() && name != "." && name != "..") names.push_back(name);
  }
  return names;
}

}  // namespace

class Advisor::State {
 public:
  State(Disk& disk, Survey survey, Clock clock, size_t map_bytes)
      : disk_(disk),
        survey_(std::move(survey)),
        clock_(std::move(clock)),
        surveying_(clock_),
        map_(disk.bytes(), map_bytes, clock_) {}

  Layout::Hints hints(const Layout::Question& question);
  void note_change(Extent range);
  std::vector<Layout::Region> regions();
  Result<Layout::Listing> list(const std::string& path, uint64_t cursor);
  bool work();

 private:
  struct Area {
    SurveyedRegion surveyed;
    std::optional<TreeId> tree{};
    std::optional<std::vector<Extent>> mount_reads{};
    bool has_changed = false;  // since they were found. They follow the journal
  };
  struct Client {
    Client(uint64_t reader_id, FileMap& map, Instant now) : id(reader_id), reader(map, now) {}
    uint64_t id;
    Reader reader;
    std::vector<Layout::Touch> unmapped;  // the map may reach them by the next question
    bool is_known = false;
  };
  struct OpenListing {
    std::string path;
    uint64_t cursor = 0;
    PathListing listing;
  };

  void refresh(bool may_put_off);
  void resurvey();
  Client& client_of(uint64_t reader);
  std::vector<Extent> clipped(const std::vector<Extent>& ranges) const;
  const std::vector<Extent>& mount_reads(Area& area);
  void add_mount(Frontier& frontier, Area& area, double chance);
  bool follow_headers(Frontier& frontier, Extent range);
  bool follow_mount(Frontier& frontier, Extent range);
  void follow(Client& client, const Layout::Touch& touch, const Deadline& deadline);
  Result<PathListing> open_listing(std::string_view path);

  WatchedDisk disk_;
  Survey survey_;
  Clock clock_;
  Throttle surveying_;
  bool needs_survey_ = true;
  bool is_asked_ = false;
  std::optional<Instant> retry_time_;
  Instant::duration retry_delay_ = kFirstRetryTime;
  std::vector<Area> areas_;
  FileMap map_;
  std::list<Client> clients_;        // the latest first
  std::list<OpenListing> listings_;  // likewise
  uint64_t last_cursor_ = 0;
};

void Advisor::State::refresh(bool may_put_off) {
  // What could not be read is missing from the map. Bad sectors stay bad, so it tries ever more rarely.
  if (disk_.has_failed && !retry_time_) retry_time_ = clock_() + retry_delay_;
  if (retry_time_ && clock_() >= *retry_time_) {
    disk_.has_failed = false;
    retry_time_.reset();
    retry_delay_ = std::min<Instant::duration>(2 * retry_delay_, 1h);
    needs_survey_ = true;
    map_.note_change(kWholeVolume);
  }
  if (needs_survey_ && (!may_put_off || surveying_.is_ready())) surveying_.run([&] { resurvey(); });
  map_.catch_up();
}

// A mounted file system writes its superblock often, so one that is still the same keeps its map.
void Advisor::State::resurvey() {
  needs_survey_ = false;
  std::vector<Area> areas;
  for (SurveyedRegion& surveyed : survey_(disk_)) {
    Area& area = areas.emplace_back(Area{std::move(surveyed)});
    if (!area.surveyed.file_system) continue;
    const auto old = std::ranges::find_if(areas_, [&](const Area& other) {
      return other.tree && other.surveyed.extents == area.surveyed.extents &&
             other.surveyed.region.format == area.surveyed.region.format;
    });
    if (old != areas_.end() && map_.replace_tree(*old->tree, *area.surveyed.file_system)) {
      area.tree = std::exchange(old->tree, std::nullopt);
    }
  }
  for (const Area& old : areas_) {
    if (!old.tree) continue;
    map_.remove_tree(*old.tree);
    listings_.clear();
  }
  areas_ = std::move(areas);
  for (Area& area : areas_) {
    if (!area.surveyed.file_system || area.tree) continue;
    area.tree = map_.add_tree(*area.surveyed.file_system);
    map_.locate(map_.root(*area.tree));
  }
}

Advisor::State::Client& Advisor::State::client_of(uint64_t reader) {
  const auto found = std::ranges::find(clients_, reader, &Client::id);
  if (found != clients_.end()) {
    clients_.splice(clients_.begin(), clients_, found);
  } else {
    if (clients_.size() >= kMaxReaders) clients_.pop_back();
    clients_.emplace_front(reader, map_, clock_());
  }
  return clients_.front();
}

// In whole pages, as a guest reads them.
std::vector<Extent> Advisor::State::clipped(const std::vector<Extent>& ranges) const {
  std::vector<Extent> inside;
  for (Extent range : ranges) {
    range = range.intersect({0, disk_.bytes()});
    if (range.empty() || inside.size() >= Layout::kMaxRanges) continue;
    const uint64_t end = std::min(round_up(range.end(), 4 * kKiB), disk_.bytes());
    inside.push_back(Extent::between(round_down(range.offset, 4 * kKiB), end).first(8 * kMiB));
  }
  return inside;
}

const std::vector<Extent>& Advisor::State::mount_reads(Area& area) {
  if (!area.mount_reads) area.mount_reads = clipped(map_.file_system(*area.tree).mount_reads());
  return *area.mount_reads;
}

void Advisor::State::add_mount(Frontier& frontier, Area& area, double chance) {
  frontier.add_ranges(mount_reads(area), worth_of(chance, kKiB));
  frontier.add_directory(map_.root(*area.tree), chance);
  map_.prefer(map_.root(*area.tree));
}

bool Advisor::State::follow_headers(Frontier& frontier, Extent range) {
  const auto is_touched = [&](const Area& area) { return any_overlaps(area.surveyed.headers, range); };
  const auto touched = std::ranges::find_if(areas_, is_touched);
  if (touched == areas_.end()) return false;
  std::vector<Extent> headers;
  for (const Area& area : areas_) {
    headers.insert(headers.end(), area.surveyed.headers.begin(), area.surveyed.headers.end());
  }
  frontier.add_ranges(clipped(headers), Frontier::kUrgent);
  // Whoever reads a table will mount something, and with few file systems it is worth guessing which.
  const auto trees = std::ranges::count_if(areas_, [](const Area& area) { return area.tree.has_value(); });
  for (Area& area : areas_) {
    if (!area.tree) continue;
    if (std::exchange(area.has_changed, false)) area.mount_reads.reset();
    if (is_touched(area)) {
      add_mount(frontier, area, 1);
    } else if (!touched->tree && trees <= 4) {
      add_mount(frontier, area, 0.5 / static_cast<double>(trees));
    }
  }
  return trees > 0;
}

bool Advisor::State::follow_mount(Frontier& frontier, Extent range) {
  for (Area& area : areas_) {
    if (area.tree && any_overlaps(area.surveyed.extents, range) && any_overlaps(mount_reads(area), range)) {
      add_mount(frontier, area, 1);
      return true;
    }
  }
  return false;
}

void Advisor::State::follow(Client& client, const Layout::Touch& touch, const Deadline& deadline) {
  Reader& reader = client.reader;
  const bool is_header = follow_headers(reader.frontier(), touch.range);
  Reader::Finding finding = reader.follow(touch);
  client.is_known = is_header || finding == Reader::Finding::kFollowed;
  if (is_header || finding != Reader::Finding::kUnmapped) return;
  client.is_known = follow_mount(reader.frontier(), touch.range);
  const auto is_behind = [&](const Area& area) {
    return area.tree && !map_.is_mapped(*area.tree) && any_overlaps(area.surveyed.extents, touch.range);
  };
  if (client.is_known || std::ranges::none_of(areas_, is_behind)) return;

  while (!deadline.has_passed() && map_.step()) {
  }
  finding = reader.follow(touch);
  client.is_known = finding == Reader::Finding::kFollowed;
  if (finding != Reader::Finding::kUnmapped) return;
  if (client.unmapped.size() >= kMaxUnmappedTouches) client.unmapped.erase(client.unmapped.begin());
  client.unmapped.push_back(touch);
}

Layout::Hints Advisor::State::hints(const Layout::Question& question) {
  is_asked_ = true;
  refresh(true);
  map_.trim();
  const Deadline mapping(clock_, kAnswerTime / 2);
  const Deadline answering(clock_, kAnswerTime);
  Client& client = client_of(question.reader);
  client.reader.begin(clock_());
  std::erase_if(client.unmapped, [&](const Layout::Touch& touch) {
    return client.reader.follow(touch) != Reader::Finding::kUnmapped;
  });
  for (Layout::Touch touch :
       std::span(question.touches).last(std::min(question.touches.size(), Layout::kMaxTouches))) {
    touch.range = touch.range.first(disk_.bytes()).intersect({0, disk_.bytes()});
    if (touch.range.empty()) continue;
    client.reader.note(touch);
    follow(client, touch, mapping);
  }
  Layout::Hints hints{.is_known = client.is_known};
  client.reader.answer(round_down(question.max_bytes, disk_.sector_bytes()), answering, hints);
  return hints;
}

void Advisor::State::note_change(Extent range) {
  range = range.intersect({0, disk_.bytes()});
  if (range.empty()) return;
  map_.note_change(range);
  for (Client& client : clients_) client.reader.note_change(range);
  for (Area& area : areas_) {
    area.has_changed = true;
    // A new format's superblock appears near the start, where there may have been no header.
    const bool is_blank = area.surveyed.region.format.empty() && !area.surveyed.extents.empty();
    needs_survey_ = needs_survey_ || any_overlaps(area.surveyed.headers, range) ||
                    (is_blank && area.surveyed.extents[0].first(128 * kKiB).overlaps(range));
  }
}

std::vector<Layout::Region> Advisor::State::regions() {
  refresh(false);
  std::vector<Layout::Region> regions;
  for (const Area& area : areas_) {
    Layout::Region& region = regions.emplace_back(area.surveyed.region);
    if (!area.tree) continue;
    region.files = map_.files(*area.tree);
    region.is_mapped = map_.is_mapped(*area.tree);
  }
  return regions;
}

Result<PathListing> Advisor::State::open_listing(std::string_view path) {
  std::optional<std::string_view> region;
  if (!path.starts_with('/')) {
    const size_t colon = path.find(":/");
    if (colon == std::string_view::npos) return Failure{"a path is /a/b or REGION:/a/b"};
    region = path.substr(0, colon);
    path.remove_prefix(colon + 1);
  }
  const std::vector<std::string_view> names = names_in(path);
  if (names.size() > FileMap::kMaxDepth) return Failure{"the path is too deep"};

  PathListing listing(disk_.bytes());
  bool is_searched = false;
  for (const Area& area : areas_) {
    if (!area.tree || (region && *region != area.surveyed.region.name)) continue;
    is_searched = true;
    listing.add(map_, *area.tree, names, area.surveyed.region.format == "ntfs");
  }
  if (!listing.is_done()) return listing;
  if (is_searched) {
    return Failure{"there is no '" + printable(path) +
                   "'. Give it from the root of its file system, without symbolic links"};
  }
  return Failure{(region ? "there is no region '" + printable(*region) + "' with a" : "the volume has no") +
                 " file system that is understood; see 'splayctl volume layout'"};
}

Result<Layout::Listing> Advisor::State::list(const std::string& path, uint64_t cursor) {
  refresh(cursor != 0);
  if (cursor == 0) {
    Result<PathListing> opened = open_listing(path);
    if (!opened) return opened.failure();
    if (listings_.size() >= kMaxListings) listings_.pop_back();
    listings_.push_front({path, 0, std::move(*opened)});
  } else {
    const auto found = std::ranges::find(listings_, cursor, &OpenListing::cursor);
    if (found == listings_.end() || found->path != path)
      return Failure{"the listing was interrupted; try again"};
    listings_.splice(listings_.begin(), listings_, found);
  }
  OpenListing& open = listings_.front();
  const bool had_failed = std::exchange(disk_.has_failed, false);
  Layout::Listing step = open.listing.step(map_, Deadline(clock_, kListingTime));
  const bool is_unreadable = std::exchange(disk_.has_failed, disk_.has_failed || had_failed);
  const bool is_cut = open.listing.is_cut();
  if (is_unreadable || is_cut || open.listing.is_done()) {
    listings_.pop_front();
  } else {
    step.cursor = open.cursor = ++last_cursor_;
  }
  if (is_unreadable) return Failure{"the origin could not be read; try again"};
  if (is_cut) return Failure{"the tree is too large or too deep to list; give a path further down"};
  return step;
}

bool Advisor::State::work() {
  if (!is_asked_) return false;
  const Deadline deadline(clock_, kWorkTime);
  for (int steps = 0; steps < 4096; ++steps) {
    if (!map_.step()) return steps > 0;
    if (deadline.has_passed()) break;
  }
  return true;
}

Advisor::Advisor(Disk& disk, Survey survey, Clock clock, size_t map_bytes)
    : state_(std::make_unique<State>(disk, std::move(survey), std::move(clock), map_bytes)) {}
Advisor::~Advisor() = default;

Layout::Hints Advisor::hints(const Layout::Question& question) { return state_->hints(question); }
void Advisor::note_change(Extent range) { state_->note_change(range); }
std::vector<Layout::Region> Advisor::regions() { return state_->regions(); }
Result<Layout::Listing> Advisor::list(const std::string& path, uint64_t cursor) {
  return state_->list(path, cursor);
}
bool Advisor::work() { return state_->work(); }

}  // namespace splaygate::layout
