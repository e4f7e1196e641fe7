#include "chain/coherence/durable_change_log.h"

#include <algorithm>
#include <bit>

#include "base/merge_extents.h"
#include "chain/protocol/rules.h"

namespace splaygate::chain {
namespace {

// Each opening costs a write a sync or two. So after this many, each opens twice as many regions as before.
constexpr size_t kOpeningsPerDoubling = 4;

}  // namespace

DurableChangeLog::DurableChangeLog(const Context& context, const Name& volume, StoredVolume& stored,
                                   uint64_t log_id, std::function<Task<bool>()> flush)
    : context_(context),
      volume_(volume),
      stored_(stored),
      log_id_(log_id),
      flush_(std::move(flush)),
      file_(context.host.change_log_file(volume)),
      changed_(context.scheduler),
      gate_(context.scheduler) {
  if (!file_) state_ = State::kVoid;
  if (file_ && stored_.change_log != 0) load();
}

void DurableChangeLog::load() {
  std::optional<ChangeRecord> found;
  try {
    if (const std::optional<std::string> text = file_->load()) found = ChangeRecord::parse(*text);
  } catch (const std::runtime_error& error) {
    context_.log.warning("volume {}: {}; other nodes will revalidate all that they hold", volume_,
                         error.what());
  }
  if (!found || found->series != stored_.change_log ||
      found->first_change >= UINT64_MAX - 2 * ChangeRecord::kChangesPerRun)
    return;
  record_ = std::move(*found);
  record_.first_change += ChangeRecord::kChangesPerRun;
  // They stay open until a flush, as the origin may yet lose the last run's writes.
  for (size_t region = 0; region < ChangeRecord::kRegions; ++region) {
    if (record_.open[region]) record_.last_change[region] = record_.first_change;
  }
}

// Under other roles another node may have been the home, or none.
bool DurableChangeLog::is_of_these_roles() const {
  return record_.series != 0 && record_.founded == stored_.roles.founded &&
         record_.generation == stored_.roles.generation;
}

// Nothing says what an earlier run has left unflushed.
void DurableChangeLog::begin_series() {
  record_.series = mix(log_id_) | 1;
  record_.founded = stored_.roles.founded;
  record_.generation = stored_.roles.generation;
  record_.log_ids.clear();
  record_.last_change.fill(record_.first_change);
  record_.open.set();
}

void DurableChangeLog::start() {
  started_ = true;
  if (!is_of_these_roles()) begin_series();
  if (record_.log_ids.size() >= ChangeRecord::kMaxRuns) record_.log_ids.erase(record_.log_ids.begin());
  record_.log_ids.push_back(log_id_);
  stored_.change_log = state_ == State::kKept ? record_.series : 0;
  save_soon();
  gate_.spawn(close_rested_regions());
}

void DurableChangeLog::give_up() {
  if (state_ != State::kKept) return;
  state_ = State::kToBeVoided;
  save_soon();
}

void DurableChangeLog::stop() {
  stopping_ = true;
  changed_.notify();
}

bool DurableChangeLog::covers(Extent range) const {
  if (state_ == State::kVoid || !keeps(Rule::kLogBeforeWriting)) return true;
  return state_ == State::kKept && is_fitted_ &&
         (record_.regions_of(range) & ~(stored_open_ & record_.open)).none();
}

// For a new log, or a disk that has grown. What held for any region then holds for all.
void DurableChangeLog::fit(uint64_t disk_bytes) {
  is_fitted_ = true;
  const uint64_t size = std::bit_ceil(std::max(Extent{0, disk_bytes}.pieces(ChangeRecord::kRegions), kMiB));
  if (size <= record_.region_bytes) return;
  record_.region_bytes = size;
  record_.last_change.fill(std::ranges::max(record_.last_change));
  if (record_.open.any()) record_.open.set();
  if (!stored_open_.all() || saving_) stored_open_.reset();
  save_soon();
}

Task<bool> DurableChangeLog::open(Extent range, uint64_t disk_bytes) {
  if (!is_fitted_) fit(disk_bytes);
  written_ |= record_.regions_of(range);
  if (covers(range)) co_return true;
  if ((record_.regions_of(range) & ~record_.open).any()) {
    const uint64_t span = record_.region_bytes << std::min<size_t>(openings_++ / kOpeningsPerDoubling, 10);
    record_.open |=
        record_.regions_of(Extent::between(round_down(range.offset, span), round_up(range.end(), span)));
    save_soon();
  }
  co_await sync();
  co_return covers(range);
}

void DurableChangeLog::note(Extent range, uint64_t change) {
  if (range.empty()) return;
  std::fill(&record_.last_change[record_.region_of(range.offset)],
            &record_.last_change[record_.region_of(range.end() - 1)] + 1, change);
  const Regions regions = record_.regions_of(range);
  written_ |= regions;
  if (state_ == State::kKept && (regions & ~record_.open).any()) save_soon();
}

Task<bool> DurableChangeLog::sync() {
  if (state_ == State::kToBeVoided) save_soon();
  for (const uint64_t edits = edits_; saving_ && edits_tried_ < edits;) co_await changed_.wait();
  co_return state_ != State::kToBeVoided;
}

void DurableChangeLog::save_soon() {
  ++edits_;
  if (started_ && state_ != State::kVoid && !std::exchange(saving_, true)) gate_.spawn(save());
}

Task<> DurableChangeLog::save() {
  co_await context_.scheduler.yield();
  while (edits_tried_ < edits_ && state_ != State::kVoid) {
    const uint64_t edits = edits_;
    if (state_ == State::kKept) {
      const Regions open = record_.open;
      const uint64_t region_bytes = record_.region_bytes;
      stored_open_ &= open;
      const bool is_durable = co_await file_->save(record_.text());
      if (!is_durable) state_ = State::kToBeVoided;
      if (is_durable && region_bytes == record_.region_bytes) stored_open_ = open;
    }
    if (state_ == State::kToBeVoided) {
      const bool is_void = co_await make_void();
      if (is_void) state_ = State::kVoid;
    }
    edits_tried_ = edits;
    changed_.notify();
  }
  saving_ = false;
  changed_.notify();
}

// Either will do.
Task<bool> DurableChangeLog::make_void() {
  stored_.change_log = 0;
  const bool is_erased = co_await file_->erase();
  if (is_erased) co_return true;
  co_return co_await context_.state_store.save();
}

Task<> DurableChangeLog::close_rested_regions() {
  const auto in_use = [this] {
    Regions regions = written_;
    for (const Intent& intent : intents_) regions |= record_.regions_of(intent.range);
    return regions;
  };
  // The first look comes early, for a log that has begun with all regions open.
  for (Duration rest = context_.options.change_log_rest / 64; !stopping_ && state_ == State::kKept;
       rest = context_.options.change_log_rest) {
    for (const Time due = context_.now() + rest; !stopping_ && context_.now() < due;)
      co_await changed_.wait_until(due);
    Regions rested = record_.open & ~in_use();
    const uint64_t region_bytes = record_.region_bytes;
    bool is_flushed = rested.any() && !stopping_;
    if (is_flushed && keeps(Rule::kCloseOnlyWhatIsFlushed)) is_flushed = co_await flush_();
    rested &= ~in_use();
    written_.reset();
    openings_ = 0;
    if (!is_flushed || stopping_ || rested.none() || region_bytes != record_.region_bytes) continue;
    record_.open &= ~rested;
    save_soon();
  }
}

std::optional<std::vector<Extent>> DurableChangeLog::changed_since(ChangeVersion version) const {
  if (std::ranges::count(record_.log_ids, version.log_id) == 0) return std::nullopt;
  std::vector<Extent> changed;
  for (size_t region = 0; region < ChangeRecord::kRegions; ++region) {
    if (record_.last_change[region] > version.change) changed.push_back(record_.extent_of(region));
  }
  return merged(std::move(changed));
}

}  // namespace splaygate::chain
