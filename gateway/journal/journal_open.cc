// Start-up: what the medium holds, set against what the state file expects of it.

#include "base/text.h"
#include "gateway/journal/journal.h"

namespace splaygate::journal {
namespace {

using Outcome = Opening::Outcome;

// File systems, partition tables and RAID leave their marks at one end or the other.
constexpr uint64_t kBlankCheckBytes = kMiB;

std::string advice_on_missing(const std::string& volume) {
  return fmt::format(
      "Put the right one back and restart, or give up its writes with 'splayctl volume salvage {} --discard'",
      volume);
}

const Claim* claim_on(const Claims& claims, uint64_t journal, const Stream& stream) {
  const auto at = claims.volumes.find(stream.volume);
  if (at == claims.volumes.end() || at->second.journal != journal || at->second.stream != stream.id)
    return nullptr;
  return &at->second;
}

bool has_something(const Recovered& found) { return found.damaged() || !found.records.dirty().empty(); }

}  // namespace

Task<Opening> Journal::open() {
  const Result<Claims> claims = load_claims(state_);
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
                (opening_.outcome == Outcome::kLaterVersion || opening_.outcome == Outcome::kDamaged ||
                 opening_.outcome == Outcome::kMediumFailed);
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

Task<Opening> Journal::open_medium(const Claims& claims) {
  Store& store = shared_.store;
  Table table;
  Opening opening = co_await read_table(table);
  if (!opening.ok()) co_return opening;
  const uint64_t known_revision = claims.revision_of(table.journal);

  Scanner scanner(shared_.scheduler, store, table);
  std::deque<Found> streams;
  co_await find_streams(scanner, table, claims, streams);
  const bool dirty = std::any_of(streams.begin(), streams.end(),
                                 [](const Found& one) { return has_something(one.recovered); });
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

Task<> Journal::find_streams(Scanner& scanner, const Table& table, const Claims& claims,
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

Task<Opening> Journal::read_table(Table& table) {
  Store& store = shared_.store;
  if (!store.present()) co_return Opening{Outcome::kNoMedium, "there is no journal"};
  if (store.bytes() < kMinMediumBytes) co_return refusal(Outcome::kTooSmall, "is too small for a journal");
  // After a kill the medium shows writes that a power cut would still take back.
  const bool synced = co_await store.sync();
  if (!synced) co_return refusal(Outcome::kMediumFailed, "cannot be synced; check its disk");

  bool marked = false;
  for (uint64_t copy = 0; copy < 2; ++copy) {
    Slice bytes;
    const Status status = co_await store.read({copy * kTableCopyBytes, kTableCopyBytes}, kNever, bytes);
    if (status != Status::kOk) continue;
    const std::optional<uint32_t> version = table_version(bytes.bytes());
    marked = marked || version;
    if (version > kFormatVersion) {
      co_return refusal(
          Outcome::kLaterVersion,
          fmt::format("is a journal of format {}; drain it with the release that wrote it", *version));
    }
    std::optional<Table> decoded = decode_table(bytes.bytes());
    if (!decoded || decoded->revision <= table.revision) continue;
    table = std::move(*decoded);
    weaker_copy_ = copy ^ 1;
  }
  if (table.revision > 0) co_return Opening{Outcome::kOpened, {}};
  if (marked) {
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
    const Extent frame = Extent::between(entry.frame, round_up(entry.data().end(), kMediumBlockBytes));
    Slice bytes;
    Status status = co_await shared_.store.read(frame, kNever, bytes);
    if (status == Status::kOk) status = co_await shared_.store.write(frame.offset, bytes, true);
    if (status != Status::kOk) co_return false;
  }
  co_return true;
}

void Journal::adopt(Found found, const Claims& claims) {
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

void Journal::note_missing(const Claims& claims) {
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
