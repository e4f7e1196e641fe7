#include "blockcache/journal/journal.h"

#include "base/block/medium_format.h"
#include "base/text.h"

namespace splaygate::journal {
namespace {

// A copy of the medium that is older by less than this may pass for the real one after a crash.
constexpr Duration kClaimsDelay = std::chrono::seconds(5);
constexpr Duration kClosePoll = std::chrono::milliseconds(1);

// Enough for a medium that is full of 4 KiB writes.
uint64_t index_bytes_for(const LocalDevice* medium) {
  return 4 * kMiB + (medium != nullptr ? medium->bytes() / 100 : 0);
}

std::string describe_loss(const VolumeLog& log, uint64_t records_given_up) {
  if (log.listing.lost) return "gave up whatever the missing journal held; which ranges is not known";
  const Records& records = log.records();
  std::string text = fmt::format("gave up the last {} records or more", records_given_up);
  if (const std::optional<DirtyRun> first = records.dirty().first_in(kWholeVolume)) {
    uint64_t bytes = 0;
    uint64_t end = 0;
    for (auto piece = first; piece; piece = records.dirty().first_in(kWholeVolume.from(end))) {
      bytes += piece->extent.length;
      end = piece->extent.end();
    }
    text += fmt::format(", with {} between bytes {} and {}", format_size(bytes), first->extent.offset, end);
  }
  if (log.known_end() > records.written())
    text += fmt::format("; the ranges of {} are not known", log.known_end() - records.written());
  return text;
}

using Outcome = Opening::Outcome;

// File systems, partition tables and RAID leave their marks at one end or the other.
constexpr uint64_t kBlankCheckBytes = kMiB;

std::string advice_on_missing(const std::string& volume) {
  return fmt::format(
      "Put the right one back and restart, or give up its writes with 'splayctl volume salvage {} --discard'",
      volume);
}

const Claim* claim_on(const DirtyVolumes& claims, uint64_t journal, const Stream& stream) {
  const auto at = claims.volumes.find(stream.volume);
  if (at == claims.volumes.end() || at->second.journal != journal || at->second.stream != stream.id)
    return nullptr;
  return &at->second;
}

bool has_something(const Recovered& found) { return found.damaged() || !found.records.dirty().empty(); }

}  // namespace

Journal::Journal(Scheduler& scheduler, Log& log, LocalDevice* medium, StateFile& state, Options options)
    : shared_(scheduler, log, medium, options.index_bytes.value_or(index_bytes_for(medium)),
              [this] { return save_progress(); }),
      state_(state),
      options_(std::move(options)),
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
    for (auto& [name, log] : logs_) co_await log.sync_here(deadline);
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

void Journal::set_suspended(bool suspended) {
  suspended_ = suspended;
  for (auto& [name, log] : logs_) log.changed.notify();
}

bool Journal::is_vacant() const {
  return !in_doubt_ && std::ranges::none_of(logs_, [](const auto& entry) {
    const VolumeLog& log = entry.second;
    return log.listing.stream || log.matters() || log.appending() || log.held_bytes() > 0;
  });
}

Task<bool> Journal::leave_medium(Time deadline) {
  SG_CHECK(suspended_);
  if (!is_vacant()) co_return false;
  if (opening_.ok()) co_await shared_.progress.run(deadline);
  while (!shared_.store.idle() || shared_.progress.running() || claims_.running()) {
    if (shared_.scheduler.now() >= deadline) co_return false;
    co_await shared_.scheduler.sleep(kClosePoll);
  }
  if (!is_vacant()) co_return false;
  opening_ = {};
  shared_.store.use(nullptr);
  co_return true;
}

Task<Opening> Journal::move_to(LocalDevice* medium, Options options) {
  SG_CHECK(suspended_ && !shared_.store.present() && is_vacant());
  options_ = std::move(options);
  shared_.store.use(medium);
  shared_.space.set_index_bytes(options_.index_bytes.value_or(index_bytes_for(medium)));
  StreamTable table;
  Opening opening = co_await read_table(table);
  // The rows on its own medium are of logs that were retired after that had failed.
  if (opening.ok() && !table.streams.empty() && table.journal != shared_.journal)
    opening =
        refusal(Outcome::kNotOurs, "is another journal, which may have dirty data; choose another place");
  if (opening.ok()) {
    shared_.journal = table.journal;
    revision_ = table.revision;
    counter_ = std::max(counter_, table.revision);
    shared_.run = ++counter_;
    shared_.space.lay_out(Geometry::of(shared_.store.bytes()));
    const bool written = co_await write_table();
    if (!written) opening = refusal(Outcome::kMediumFailed, "cannot be written; check its disk");
  }
  if (opening.ok()) co_await claims_.run(kNever);
  co_return opening_ = opening;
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
         std::cmp_less(std::count_if(logs_.begin(), logs_.end(), is_listed), kMaxVolumes);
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
  std::vector<std::tuple<VolumeLog*, uint64_t, Sequence>> tails;
  for (auto& [name, log] : logs_) {
    if (log.listing.stream) tails.emplace_back(&log, log.listing.stream->id, log.records().destaged());
  }
  bool done = co_await write_table();
  if (done) {
    claims_.ask_within(kClaimsDelay);
  } else {
    // Nothing is overwritten any more, so the table's tails stay good places to start reading.
    done = co_await claims_.run(kNever);
  }
  if (!done) co_return false;
  for (const auto& [log, stream, tail] : tails) {
    // A mirror's next stream has other numbers.
    if (log->listing.stream && log->listing.stream->id == stream) log->release(tail);
  }
  co_return true;
}

// Both copies are written before anything relies on them, so that damage to one loses nothing.
Task<bool> Journal::write_table() {
  StreamTable table;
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
  DirtyVolumes claims;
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

Task<Opening> Journal::open() {
  const Result<DirtyVolumes> claims = load_claims(state_);
  if (!claims) {
    opening_.outcome = Outcome::kStateUnreadable;
    opening_.message = claims.reason();
    in_doubt_ = true;
    co_return opening_;
  }
  opening_ = co_await open_medium(*claims);
  note_missing(*claims);
  if (opening_.ok()) {
    // The new run's number is durable before any frame carries it.
    const bool written = co_await write_table();
    if (!written) opening_ = refusal(Outcome::kMediumFailed, "cannot be written; check its disk");
  }
  if (!opening_.ok()) {
    if (shared_.run == 0) {
      shared_.journal = claims->journal;
      revision_ = claims->revision;
    }
    in_doubt_ = claims->journal == 0 && shared_.run == 0 &&
                (opening_.outcome == Outcome::kLaterVersion || opening_.outcome == Outcome::kLocked ||
                 opening_.outcome == Outcome::kDamaged || opening_.outcome == Outcome::kMediumFailed);
    co_return opening_;
  }

  for (auto& [name, log] : logs_) log.listing.withdrawn = !log.matters();
  const bool saved = co_await claims_.run(kNever);
  for (auto& [name, log] : logs_) {
    log.listing.withdrawn = false;
    log.listing.ready = saved && log.listing.claimed;
    if (!saved || log.matters()) continue;
    log.listing = {};
    log.forget_all();
    shared_.progress.ask_within({});
  }
  co_return opening_;
}

Task<Opening> Journal::open_medium(const DirtyVolumes& claims) {
  RecordStore& store = shared_.store;
  StreamTable table;
  Opening opening = co_await read_table(table);
  if (!opening.ok()) co_return opening;
  const uint64_t known_revision = claims.revision_of(table.journal);

  Scanner scanner(shared_.scheduler, store, table);
  std::deque<Found> streams;
  co_await find_streams(scanner, table, claims, streams);
  const bool dirty = std::ranges::any_of(streams, has_something, &Found::recovered);
  if (dirty && known_revision == 0 && claims.journal != 0) {
    co_return refusal(
        Outcome::kNotOurs,
        fmt::format("is a journal with dirty data, but not the one that {} names. Use the right "
                    "one, or remove that file to take this one over",
                    state_.location()));
  }

  for (const Found& found : streams) {
    co_await cut_off(found, table.geometry);
    const Claim* claim = claim_on(claims, table.journal, found.stream);
    if (claim == nullptr) continue;
    const bool written = co_await write_again(found.recovered.records, claim->doubted_from);
    if (!written) co_return refusal(Outcome::kMediumFailed, "still fails; check its disk");
  }
  shared_.journal = table.journal;
  revision_ = table.revision;
  counter_ = std::max(table.revision, known_revision);
  shared_.run = ++counter_;
  shared_.quiet_from = shared_.scheduler.now() + (table.closed ? Duration{} : options_.settle_time);
  shared_.space.lay_out(dirty ? table.geometry : Geometry::of(store.bytes()));
  if (dirty) {
    for (const uint64_t index : scanner.unreadable_segments()) shared_.space.take_this_segment(index);
    if (table.geometry.medium_bytes != store.bytes())
      shared_.log.warning("the journal on {} has another size now; it takes that up when it starts empty",
                          store.location());
  }
  // Intact streams come first: the tail of a damaged one may point into a segment that is theirs by now.
  std::stable_partition(streams.begin(), streams.end(),
                        [](const Found& one) { return !one.recovered.damaged(); });
  for (Found& found : streams) adopt(std::move(found), claims);
  co_return opening;
}

Task<> Journal::find_streams(Scanner& scanner, const StreamTable& table, const DirtyVolumes& claims,
                             std::deque<Found>& streams) {
  if (!table.streams.empty()) co_await scanner.survey();
  for (const Stream& stream : table.streams) {
    const Claim* claim = claim_on(claims, table.journal, stream);
    // The state file has seen this stream, and let it go.
    if (claim == nullptr && stream.id <= claims.revision_of(table.journal)) continue;
    Found& found = streams.emplace_back();
    found.stream = stream;
    if (claim != nullptr && claim->revision > table.revision) found.stream.outdated = true;
    co_await scanner.recover(stream, found.recovered);
    if (claim != nullptr) found.recovered.synced = std::max(found.recovered.synced, claim->destaged);
  }
}

Task<Opening> Journal::read_table(StreamTable& table) {
  RecordStore& store = shared_.store;
  if (!store.present() && !options_.lock.empty()) co_return Opening{Outcome::kLocked, options_.lock};
  if (!store.present()) co_return Opening{Outcome::kNoMedium, "there is no journal"};
  if (store.bytes() < kMinMediumBytes) co_return refusal(Outcome::kTooSmall, "is too small for a journal");
  // After a kill the medium shows writes that a power cut would still take back.
  const bool synced = co_await store.sync();
  if (!synced) co_return refusal(Outcome::kMediumFailed, "cannot be synced; check its disk");

  TableSearch found = co_await find_table(store);
  if (found.version > kFormatVersion) {
    co_return refusal(
        Outcome::kLaterVersion,
        fmt::format("is a journal of format {}; drain it with the release that wrote it", *found.version));
  }
  if (found.table) {
    table = std::move(*found.table);
    weaker_copy_ = found.other_copy;
    co_return Opening{Outcome::kOpened, {}};
  }
  if (found.version) {
    co_return refusal(Outcome::kDamaged,
                      "is a journal whose table is damaged. Restore it, or replace it with a blank one");
  }
  table.journal = std::max<uint64_t>(options_.nonce, 1);
  table.geometry = Geometry::of(store.bytes());
  table.closed = true;
  co_return co_await check_blank();
}

Task<Opening> Journal::check_blank() {
  const uint64_t end = round_down(shared_.store.bytes(), kMediumBlockBytes);
  for (uint64_t i = 0; i < 2; ++i) {
    Slice bytes;
    const Status status =
        co_await shared_.store.read({i * (end - kBlankCheckBytes), kBlankCheckBytes}, kNever, bytes);
    if (status != Status::kOk) co_return refusal(Outcome::kMediumFailed, "cannot be read; check its disk");
    if (!is_blank(bytes.bytes())) {
      co_return refusal(
          Outcome::kHoldsSomethingElse,
          "holds something that is not a journal. Choose another path, or zero its first and last "
          "MiB if nothing on it is needed");
    }
  }
  co_return Opening{Outcome::kFormatted, {}};
}

// The numbers after a torn tail are used again, so no segment may go on offering them.
Task<> Journal::cut_off(const Found& found, Geometry geometry) {
  if (found.recovered.damaged()) co_return;
  Buffer buffer = Buffer::aligned(kMediumBlockBytes);
  std::fill(buffer.bytes().begin(), buffer.bytes().end(), 0);
  const Slice zeroes = std::move(buffer).freeze();
  for (const Segment& segment : found.recovered.beyond)
    co_await shared_.store.write(geometry.start_of(segment.index), zeroes, true);
}

// What a failed write or sync was to cover may read well now and yet be gone after a power cut.
Task<bool> Journal::write_again(const Records& records, Sequence from) {
  for (Sequence record = std::max(from, records.released()); record < records.written(); ++record) {
    const Entry& entry = records[record];
    if (record + 1 < records.written() && records[record + 1].frame == entry.frame) continue;
    const Extent frame = Extent::between(round_down(entry.frame, kMediumBlockBytes), entry.blocks().end());
    Slice bytes;
    Status status = co_await shared_.store.read(frame, kNever, bytes);
    if (status == Status::kOk) status = co_await shared_.store.write(frame.offset, bytes, true);
    if (status != Status::kOk) co_return false;
  }
  co_return true;
}

void Journal::adopt(Found found, const DirtyVolumes& claims) {
  VolumeLog& log = log_of(found.stream.volume);
  const Claim* claim = claim_on(claims, shared_.journal, found.stream);
  Records& records = found.recovered.records;
  if (claim != nullptr) records.mark_destaged(std::min(claim->destaged, records.synced()));
  log.listing.stream = found.stream;
  log.listing.claimed = true;
  if (found.stream.outdated) {
    // The origin may have newer data than these records, so none of them is salvaged.
    log.listing.lost = claim != nullptr ? *claim : Claim{shared_.journal, found.stream.id, revision_, 0};
    log.set_fault(fmt::format("{} is an older copy of its journal. {}", shared_.store.location(),
                              advice_on_missing(log.volume())),
                  0);
  }
  log.adopt(std::move(found.recovered));
  if (log.fault() || !log.matters()) return;
  shared_.log.info("volume {}: {} of dirty data found in the journal{}", log.volume(),
                   format_size(log.records().dirty_bytes()),
                   claim != nullptr ? "" : fmt::format(", though {} did not list it", state_.location()));
}

void Journal::note_missing(const DirtyVolumes& claims) {
  for (const auto& [name, claim] : claims.volumes) {
    VolumeLog& log = log_of(name);
    // A later stream shows that this one was drained or given up, and that the state file is an older copy.
    if (log.listing.stream && claim.journal == shared_.journal && claim.stream <= log.listing.stream->id)
      continue;
    log.listing.lost = claim;
    std::string cause = opening_.message;
    if (opening_.ok()) {
      cause = shared_.store.location();
      cause += claim.journal == shared_.journal ? " is an older copy of it, unless state_dir is"
                                                : " was blank, or is another journal";
    }
    log.set_fault(fmt::format("its journal was not closed empty, and {}. {}", cause, advice_on_missing(name)),
                  0);
  }
}

Opening Journal::refusal(Outcome outcome, std::string_view text) const {
  return {outcome, fmt::format("{} {}", shared_.store.location(), text)};
}

}  // namespace splaygate::journal
