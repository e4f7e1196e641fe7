#include "gateway/journal/journal.h"

#include "base/text.h"

namespace splaygate::journal {
namespace {

// A copy of the medium that is older by less than this may pass for the real one after a crash.
constexpr Duration kClaimsDelay = std::chrono::seconds(5);
constexpr Duration kClosePoll = std::chrono::milliseconds(1);

std::string describe_loss(const VolumeLog& log, uint64_t records_given_up) {
  if (log.listing.lost) return "gave up whatever the missing journal held; which ranges is not known";
  const Records& records = log.records();
  std::string text = fmt::format("gave up the last {} records or more", records_given_up);
  const std::vector<Piece> pieces = records.dirty().pieces_in(kWholeVolume);
  if (!pieces.empty()) {
    uint64_t bytes = 0;
    for (const Piece& piece : pieces) bytes += piece.extent.length;
    text += fmt::format(", with {} between bytes {} and {}", format_size(bytes), pieces.front().extent.offset,
                        pieces.back().extent.end());
  }
  if (log.known_end() > records.written())
    text += fmt::format("; the ranges of {} are not known", log.known_end() - records.written());
  return text;
}

}  // namespace

Journal::Journal(Scheduler& scheduler, Log& log, Medium* medium, Document& state, Options options)
    : shared_(scheduler, log, medium, options.index_bytes, [this] { return save_progress(); }),
      state_(state),
      options_(options),
      claims_(scheduler, [this] { return save_claims(); }) {
  shared_.store.on_failure = [this] {
    if (!opening_.ok()) return;
    claims_.ask_within({});
    shared_.space.freed.notify();
    for (auto& [name, volume] : logs_) volume.changed.notify();
  };
}

Task<bool> Journal::close(Time deadline) {
  closing_ = true;
  if (opening_.ok()) {
    for (auto& [name, log] : logs_) co_await log.sync(deadline);
    co_await shared_.progress.run(deadline);
    co_await claims_.run(deadline);
  }
  shared_.progress.stop();
  claims_.stop();
  while (!shared_.store.idle() || claims_.running()) {
    if (shared_.scheduler.now() >= deadline) co_return false;
    co_await shared_.scheduler.sleep(kClosePoll);
  }
  co_return true;
}

std::vector<std::string> Journal::dirty_volumes() const {
  std::vector<std::string> names;
  for (const auto& [name, log] : logs_) {
    if (log.matters()) names.push_back(name);
  }
  return names;
}

std::string Journal::problem() const {
  if (!opening_.ok()) return opening_.message;
  std::string text = shared_.store.problem();
  if (text.empty() && state_failing_)
    text = fmt::format("{} cannot be saved, so no volume can enter or leave write-back; check its disk",
                       state_.location());
  return text;
}

VolumeLog& Journal::log_of(const std::string& volume) {
  const auto [at, is_new] = logs_.try_emplace(volume, shared_, volume);
  if (is_new && in_doubt_) at->second.set_fault("it may have dirty data, but " + opening_.message, 0);
  return at->second;
}

void Journal::forget_unused_logs() {
  if (closing_ || shared_.progress.running()) return;
  std::erase_if(logs_, [](const auto& entry) { return !entry.second.in_use && entry.second.is_blank(); });
}

bool Journal::can_list(const VolumeLog& log) const {
  if (log.listing.stream) return true;
  const auto is_listed = [](const auto& other) { return other.second.listing.stream.has_value(); };
  return log.volume().size() <= kMaxNameBytes && log.volume().find('\n') == std::string::npos &&
         static_cast<size_t>(std::count_if(logs_.begin(), logs_.end(), is_listed)) < kMaxVolumes;
}

// A claim is made after its row and withdrawn before it. So a claim without a row always means a loss.
Task<bool> Journal::begin(VolumeLog& log, Binding binding, Time deadline) {
  if (!can_list(log)) co_return false;
  if (!log.listing.stream) {
    Stream& stream = log.listing.stream.emplace();
    stream.volume = log.volume();
    stream.id = ++counter_;
    stream.binding = binding;
  }
  const bool has_row = co_await shared_.progress.run(deadline);
  if (!has_row || !usable()) co_return false;
  log.listing.claimed = true;
  const bool has_claim = co_await claims_.run(deadline);
  if (has_claim) log.listing.ready = true;
  co_return has_claim;
}

Task<bool> Journal::retire(VolumeLog& log, Time deadline) {
  log.listing.ready = false;
  log.listing.withdrawn = true;
  const bool done = co_await claims_.run(deadline);
  if (!done) {
    log.listing.withdrawn = false;
    co_return false;
  }
  const bool had_row = log.listing.stream.has_value();
  log.listing = {};
  log.forget_all();
  // The state file is enough to void the row, which lets a volume leave a medium that has failed.
  if (had_row) co_await shared_.progress.run(deadline);
  co_return true;
}

Task<Result<Loss>> Journal::discard(std::string volume, Time deadline) {
  const auto at = logs_.find(volume);
  if (at == logs_.end() || !at->second.matters()) co_return Failure{"the journal has nothing of this volume"};
  co_return co_await give_up(at->second, deadline);
}

Task<Result<Loss>> Journal::give_up(VolumeLog& log, Time deadline) {
  if (in_doubt_ || log.appending()) co_return Failure{"nothing was given up: " + problem()};
  Loss loss;
  loss.records_given_up = log.known_end() - log.records().destaged();
  loss.summary = describe_loss(log, loss.records_given_up) + ". Check its file system before use";
  const bool done = co_await retire(log, deadline);
  if (!done)
    co_return Failure{fmt::format("{} cannot be saved; check its disk and try again", state_.location())};
  shared_.log.warning("volume {}: {}", log.volume(), loss.summary);
  co_return loss;
}

Task<bool> Journal::save_progress() {
  if (!opening_.ok()) co_return false;
  std::vector<std::pair<VolumeLog*, Sequence>> tails;
  for (auto& [name, log] : logs_) tails.emplace_back(&log, log.records().destaged());
  bool done = co_await write_table();
  if (done) {
    claims_.ask_within(kClaimsDelay);
  } else {
    // Nothing is overwritten any more, so the table's tails stay good places to start reading.
    done = co_await claims_.run(kNever);
  }
  if (!done) co_return false;
  for (const auto& [log, tail] : tails) log->release(tail);
  co_return true;
}

// Both copies are written before anything relies on them, so that damage to one loses nothing.
Task<bool> Journal::write_table() {
  Table table;
  table.journal = shared_.journal;
  table.revision = ++counter_;
  table.geometry = shared_.space.geometry();
  table.closed = closing_ && shared_.scheduler.now() >= shared_.quiet_from;
  for (const auto& [name, log] : logs_) {
    table.closed = table.closed && !log.destaging;
    if (!log.listing.stream) continue;
    Stream& row = table.streams.emplace_back(log.row());
    if (!log.fault()) row.closed = closing_ && !log.appending() && row.synced == log.known_end();
  }
  const Slice bytes = encode_table(table);
  for (uint64_t i = 0; i < 2; ++i) {
    const Status status = co_await shared_.store.write((weaker_copy_ ^ i) * kTableCopyBytes, bytes, true);
    if (status != Status::kOk) co_return false;
  }
  revision_ = table.revision;
  co_return true;
}

Task<bool> Journal::save_claims() {
  Claims claims;
  claims.journal = shared_.journal;
  claims.revision = revision_;
  for (const auto& [name, log] : logs_) {
    const VolumeLog::Listing& listing = log.listing;
    if (listing.withdrawn) continue;
    if (listing.lost) {
      claims.volumes[name] = *listing.lost;
    } else if (listing.claimed) {
      claims.volumes[name] = {shared_.journal, listing.stream->id, revision_, log.records().destaged(),
                              shared_.store.failed() ? log.records().synced() : Claim::kNoDoubt};
    }
  }
  std::string text = encode_claims(claims);
  const bool done = co_await state_.save(std::move(text));
  if (!std::exchange(state_failing_, !done) && !done)
    shared_.log.error("the journal's state cannot be saved in {}; check its disk", state_.location());
  co_return done;
}

}  // namespace splaygate::journal
