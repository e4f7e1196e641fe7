#include "blockcache/prefetch/dls.h"

#include <utility>

#include "base/hash.h"

namespace splaygate::blockcache {
namespace {

constexpr uint32_t kMaxHits = 15;
constexpr uint32_t kStreakDivisor = 4;
constexpr uint64_t kUnitMask = (uint64_t{1} << 48) - 1;
constexpr uint64_t kContextMask = (uint64_t{1} << 12) - 1;
// Read-ahead takes over on a longer run.
constexpr uint64_t kMaxItemBytes = 256 * kKiB;
// For a reader who is harder to predict than this, nothing is fetched until a prediction has come true.
constexpr uint32_t kFirstStepOneIn = 8;

uint64_t item_hash(uint64_t reader, uint64_t start) { return mix(reader ^ start); }
uint64_t context_of(uint64_t start) { return mix(start) & kContextMask; }
uint32_t short_name(uint64_t start) { return static_cast<uint32_t>(start / kUnitBytes); }

// Moves along the path to the item at `start`, over any that the reader skipped. False if it is not there.
bool walk_to(Dls::Trail& trail, uint64_t start) {
  auto* const end = trail.path.begin() + trail.steps;
  auto* const reached =
      std::find_if(trail.path.begin(), end, [&](const auto& step) { return step.item == short_name(start); });
  if (reached == end) return false;
  trail.steps = static_cast<uint32_t>(std::copy(reached + 1, end, trail.path.begin()) - trail.path.begin());
  return true;
}

uint64_t steps_allowed(const Dls::Trail& trail, Allowance allowance) {
  if (allowance.throttled) return trail.streak;
  return trail.streak > 0 || trail.first_steps.at_least_one_in(kFirstStepOneIn) ? trail.streak + 1 : 0;
}

}  // namespace

void Dls::anticipate(uint64_t reader, uint64_t offset) { items_.anticipate(item_hash(reader, offset)); }

void Dls::observe(const Access& read, Trail& trail, Allowance allowance, Advice& advice) {
  const uint64_t start = read.extent.offset;
  if (!trail.run.empty() && start == trail.run.end()) {
    trail.run.length += read.extent.length;
    return;
  }
  if (!trail.run.empty()) learn(read, trail);
  trail.before_run = trail.run.offset;
  trail.run = read.extent;

  if (!walk_to(trail, start)) {
    if (trail.steps > 0) advice.cancelled = trail.guess;
    trail.steps = 0;
    trail.tip = start;
    trail.before_tip = trail.before_run;
    trail.guess = static_cast<Guess>(tag_of(guesses_ += 2));
  }
  extend_path(read.reader, trail, allowance, advice);
}

Dls::Item* Dls::find(uint64_t reader, uint64_t start) {
  const uint64_t hash = item_hash(reader, start);
  return items_.find(hash, [&](const Item& item) { return item.tag == tag_of(hash); });
}

// Records the run that has ended, with `read` as its successor, and scores what had been predicted for it.
void Dls::learn(const Access& read, Trail& trail) {
  const uint64_t hash = item_hash(read.reader, trail.run.offset);
  Item* known = find(read.reader, trail.run.offset);
  Item& item = known != nullptr ? items_.use(hash, *known) : items_.add(hash, {.tag = tag_of(hash)});
  item.bytes = static_cast<uint32_t>(std::min(trail.run.length, kMaxItemBytes));

  Successor& latest = item.successors[0];
  Successor& other = item.successors[1];
  const auto is_next = [&](Successor s) { return s.hits > 0 && s.offset() == read.extent.offset; };
  const bool right = is_next(latest) || is_next(other);
  if (known != nullptr && trail.streak == 0) {
    trail.first_steps.predicted();
    if (right) trail.first_steps.came_true();
  }
  // One surprise does not end a long path: it usually goes on from the item that was read instead.
  trail.streak = right ? std::min<uint32_t>(trail.streak + 1, kMaxSteps) : trail.streak / kStreakDivisor;

  if (!is_next(latest)) std::swap(latest, other);
  if (!right) latest = {.unit = (read.extent.offset / kUnitBytes) & kUnitMask, .context = 0, .hits = 0};
  if (latest.hits == kMaxHits) {
    latest.hits = kMaxHits / 2;
    other.hits = (other.hits / 2U) & kMaxHits;
  }
  ++latest.hits;
  latest.context = context_of(trail.before_run) & kContextMask;
}

void Dls::extend_path(uint64_t reader, Trail& trail, Allowance allowance, Advice& advice) {
  const uint64_t max_steps = std::min<uint64_t>(steps_allowed(trail, allowance), kMaxSteps);
  uint64_t ahead = 0;
  for (uint32_t i = 0; i < trail.steps; ++i) ahead += trail.path[i].bytes;

  while (trail.steps < max_steps && ahead < allowance.window_bytes && !advice.full()) {
    const Item* item = find(reader, trail.tip);
    if (item == nullptr) return;
    // An item that lies on two paths is told apart by the way there. Failing that, the counts decide.
    const auto fits = [&](Successor s) { return s.hits > 0 && s.context == context_of(trail.before_tip); };
    const auto rank = [&](Successor s) { return std::pair(fits(s), uint64_t{s.hits}); };
    Successor first = item->successors[0];
    Successor second = item->successors[1];
    if (rank(second) > rank(first)) std::swap(first, second);
    if (fits(first) && !fits(second)) second.hits = 0;

    const uint64_t share = allowance.window_bytes / (uint64_t{first.hits} + second.hits);
    const uint32_t bytes = prefetch(reader, first, share * first.hits, trail.guess, advice);
    // The second is the fallback for when the path proves wrong, so it is not cancelled with it.
    if (second.hits > 0 && !allowance.throttled)
      prefetch(reader, second, share * second.hits, Guess::kNone, advice);
    trail.path[trail.steps++] = {short_name(first.offset()), bytes};
    trail.before_tip = std::exchange(trail.tip, first.offset());
    ahead += bytes;
  }
}

uint32_t Dls::prefetch(uint64_t reader, Successor successor, uint64_t at_most, Guess guess, Advice& advice) {
  const Item* item = find(reader, successor.offset());
  if (item == nullptr) return 0;
  const Extent extent = Extent{successor.offset(), item->bytes}.first(at_most);
  advice.add(extent, PredictorKind::kDls, guess);
  return static_cast<uint32_t>(extent.length);
}

}  // namespace splaygate::blockcache
