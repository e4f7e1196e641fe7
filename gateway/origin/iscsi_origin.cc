#include "gateway/origin/iscsi_origin.h"

#include "base/block/changes.h"
#include "base/block/parallel.h"
#include "gateway/origin/iscsi_commands.h"
#include "gateway/origin/iscsi_transfer.h"

namespace splaygate::origin {
namespace {

using namespace std::chrono_literals;

// libiscsi answers one R2T at a time, and this is the usual MaxBurstLength: a longer write would cost
// further round trips.
constexpr uint64_t kMaxWriteBytes = 256 * kKiB;
constexpr uint64_t kMaxReadBytes = kMiB;

constexpr uint64_t kBookkeepingBytes = 512;  // per kept change
constexpr uint64_t kFlushAboveBytes = 4 * kMiB;
constexpr Duration kFlushAfter = 1s;
// What is unflushed when the link breaks has to cross it again, and it may come back far slower.
constexpr Duration kFlushAfterIfFar = 200ms;
constexpr Duration kLastFlushTime = 5s;
constexpr int kFlushAttempts = 2;
constexpr size_t kPiecesAtOnce = 128;

using Needs = IscsiSession::Needs;

Task<> take_into(Account& account, uint64_t bytes, std::optional<Grant>& memory, Signal& answered) {
  memory = co_await account.take(bytes);
  answered.notify();
}

}  // namespace

IscsiOrigin::IscsiOrigin(io::Loop& loop, Log& log, IscsiSession::Options options, Budget& unflushed_memory)
    : scheduler_(loop.scheduler()),
      log_(log),
      session_(loop, log, std::move(options), *this),
      account_(unflushed_memory),
      turns_(scheduler_),
      resender_(session_, unflushed_, turns_,
                [this](Extent range, Status cause) {
                  lose({&range, 1}, cause);
                }),
      flush_wanted_(scheduler_),
      gate_(scheduler_) {}

const DiskInfo* IscsiOrigin::disk() const {
  return session_.disk() != nullptr ? &session_.disk()->info : nullptr;
}

std::optional<Origin::Traffic> IscsiOrigin::link_figures() const {
  return Traffic{session_.turns().scheduler_of(LinkTurns::Direction::kUp).figures(),
                 session_.turns().scheduler_of(LinkTurns::Direction::kDown).figures()};
}

Task<> IscsiOrigin::start() {
  gate_.spawn(flush_in_background());
  return session_.start();
}

void IscsiOrigin::begin_stopping() {
  stopping_ = true;
  flush_wanted_.notify();
  account_.close();
}

Task<> IscsiOrigin::abandon() {
  begin_stopping();
  // A logout would carry along whatever is queued on the link.
  session_.drop_link("this node is no longer the home");
  co_await session_.stop();
  co_await resender_.drained();
  co_await gate_.drained();
  if (unflushed_.forget_up_to(unflushed_.mark()).empty()) co_return;
  log_.warning(
      "volume {}: this node gives up its copies of writes that no flush has covered; if the origin has "
      "restarted "
      "since it took them, check the file system",
      session_.options().volume);
}

Task<bool> IscsiOrigin::stop() {
  begin_stopping();
  Deadline deadline(session_.progress(), scheduler_.now() + kLastFlushTime);
  const Status status = co_await flush_kept(deadline);
  co_await session_.stop();
  co_await resender_.drained();
  co_await gate_.drained();
  co_return status == Status::kOk&& losses_reported_ == losses_;
}

Task<Status> IscsiOrigin::read(ReadRequest request, SliceList& out) {
  const Extent range = request.range;
  Deadline deadline = session_.deadline();
  RangeLock::Claim claim(turns_, range, RangeLock::Use::kShared);
  const bool granted = co_await await_claim(claim, deadline);
  if (!granted) co_return Status::kUnreachable;
  if (disk() == nullptr) co_return Status::kNotReady;
  const RemoteDisk remote = *session_.disk();
  Buffer buffer(range.length);
  const auto part_for = [&](Extent piece) {
    return buffer.bytes().subspan(piece.offset - range.offset, piece.length);
  };
  const PieceDone amend = [&](Extent piece) { resender_.amend(piece, part_for(piece)); };
  Parallel pieces(scheduler_);
  for (Extent rest = range; !rest.empty();) {
    const Extent piece = rest.first(std::min(kMaxReadBytes, remote.max_transfer_bytes));
    pieces.start(transfer_read(session_, {piece, request.initiator, request.io_class}, part_for(piece),
                               deadline, amend));
    rest = rest.from(piece.end());
  }
  const Status status = co_await pieces.finish();
  if (status == Status::kOk) out.push_back(std::move(buffer).freeze());
  co_return status;
}

Task<Status> IscsiOrigin::change(WriteOp change) {
  if (disk() == nullptr) co_return Status::kNotReady;
  if (change.kind == WriteOp::Kind::kFill || change.kind == WriteOp::Kind::kZero)
    co_return co_await fill(std::move(change));
  const RemoteDisk remote = *session_.disk();
  Deadline deadline = session_.deadline();
  const bool flush_instead_of_fua = change.fua && !remote.honours_fua;
  if (flush_instead_of_fua) change.fua = false;
  const uint64_t losses_before = losses_;

  const uint64_t piece_bytes = change.kind == WriteOp::Kind::kDiscard
                                   ? remote.max_discard_bytes
                                   : std::min(kMaxWriteBytes, remote.max_transfer_bytes);
  Status status = co_await send_in_pieces(std::move(change), piece_bytes, deadline);
  if (status == Status::kOk && flush_instead_of_fua) {
    status = co_await flush_kept(deadline);
    if (status == Status::kOk && losses_ != losses_before) status = Status::kWritesLost;
  }
  co_return status;
}

// A target whose store cannot make holes may fail WRITE SAME with any error.
Task<Status> IscsiOrigin::fill(WriteOp change) {
  if (knows_write_same_ && !needs_fua()) {
    Deadline deadline = session_.deadline();
    const Status status = co_await send_in_pieces(change, session_.disk()->max_fill_bytes, deadline);
    if (!is_refusal(status) || disk() == nullptr) co_return status;
    if (change.kind == WriteOp::Kind::kZero && session_.disk()->zeroes_by_unmapping)
      co_return co_await fill(WriteOp::fill(change.extent, contents_after(change, disk()->sector_bytes)));
    knows_write_same_ = status != Status::kUnsupported;
  }
  co_return co_await write_out(scheduler_, *this, std::move(change));
}

Task<Status> IscsiOrigin::send_in_pieces(WriteOp change, uint64_t piece_bytes, Deadline& deadline) {
  const Job send = [&](size_t i) {
    return send_piece(change.part(change.extent.piece(i, piece_bytes)), deadline);
  };
  co_return co_await run_jobs(scheduler_, change.extent.pieces(piece_bytes), kPiecesAtOnce, send);
}

Task<Status> IscsiOrigin::send_piece(WriteOp piece, Deadline& deadline) {
  const uint64_t aborts = session_.aborts();
  std::optional<Grant> memory = Grant();
  if (!piece.fua) {
    const uint64_t bytes = piece.data.size() + kBookkeepingBytes;
    memory = account_.try_take(bytes);
    if (!memory) memory = co_await take_memory(bytes, deadline);
    if (!memory) co_return Status::kUnreachable;
  }
  RangeLock::Claim claim(turns_, piece.extent);
  const bool granted = co_await await_claim(claim, deadline);
  if (!granted || session_.aborts() != aborts) co_return Status::kUnreachable;
  if (disk() == nullptr) co_return Status::kNotReady;

  if (piece.kind == WriteOp::Kind::kWrite && needs_fua()) piece.fua = true;
  const bool had_link = session_.ready();
  const uint64_t links_before = session_.progress().links;
  // Each part is kept as soon as it is answered, since the rest may go on a later link.
  uint64_t unanswered = piece.extent.length;
  const PieceDone keep_part = [&](Extent part) {
    unanswered -= part.length;
    keep(piece.part(part), unanswered == 0 ? std::move(*memory) : Grant());
  };
  const Status status = co_await transfer_change(session_, piece, deadline, keep_part);
  // One that never left must not make flushes wait for an origin that is away.
  if (status != Status::kOk && (had_link || session_.progress().links != links_before)) ++changes_not_kept_;
  co_return status;
}

// The request keeps its place in the queue while the deadline moves.
Task<std::optional<Grant>> IscsiOrigin::take_memory(uint64_t bytes, Deadline& deadline) {
  flush_wanted_.notify();
  std::optional<Grant> memory;
  Signal answered(scheduler_);
  Gate taking(scheduler_);
  taking.spawn(take_into(account_, bytes, memory, answered));
  while (!taking.empty() && scheduler_.now() < deadline.at_by_changes())
    co_await answered.wait_until(deadline.at_by_changes());
  co_return std::move(memory);
}

void IscsiOrigin::keep(const WriteOp& change, Grant memory) {
  if (change.fua) {
    unflushed_.supersede(change.extent);
  } else if (!session_.disk()->has_write_cache) {
    unflushed_.supersede(change.extent);
    ++changes_not_kept_;
  } else {
    const bool first = unflushed_.empty();
    unflushed_.add(change, std::move(memory));
    if (first || account_.held() >= kFlushAboveBytes || account_.starved()) flush_wanted_.notify();
  }
}

Task<Status> IscsiOrigin::allocation(Extent range, Allocation& out) {
  if (disk() == nullptr) co_return Status::kNotReady;
  const DiskInfo info = *disk();
  out = {range.length, true};
  if (!info.can_discard) co_return Status::kOk;
  AllocationData data{};
  const IscsiRequest request = allocation_request(info, range.offset, data);
  Deadline deadline = session_.deadline();
  // The asker can do without an answer, so it does not wait out an outage.
  Status status = Status::kUnreachable;
  if (session_.ready())
    status = co_await session_.await_link(Needs::kRestoredLink, deadline, session_.aborts());
  if (status == Status::kOk) {
    const IscsiSession::Outcome outcome = co_await session_.execute_now(request, deadline);
    status = outcome.status;
  }
  if (status == Status::kOk) out = allocation_from(data, info, range);
  co_return status == Status::kUnsupported ? Status::kOk : status;
}

Task<Status> IscsiOrigin::verify(Extent range) {
  while (!range.empty()) {
    if (disk() == nullptr) co_return Status::kNotReady;
    const Extent piece = range.first(session_.disk()->max_transfer_bytes);
    const IscsiRequest request = verify_request(*disk(), piece);
    Deadline deadline = session_.deadline();
    const Status status = co_await session_.execute(request, Needs::kLink, deadline);
    if (status == Status::kUnsupported) co_return co_await Device::verify(range);
    if (status != Status::kOk) co_return status;
    range = range.from(piece.end());
  }
  co_return Status::kOk;
}

Task<Status> IscsiOrigin::flush() {
  const uint64_t reported = losses_reported_;
  Deadline deadline = session_.deadline();
  Task<Status> flushing =
      changes_not_kept_ > 0 && takes_flushes() ? flush_all(deadline) : flush_kept(deadline);
  const Status status = co_await flushing;
  if (losses_ == reported) co_return status;
  losses_reported_ = losses_;
  co_return Status::kWritesLost;
}

bool IscsiOrigin::takes_flushes() const {
  return !refuses_flushes_ && (disk() == nullptr || session_.disk()->has_write_cache);
}

bool IscsiOrigin::needs_fua() const {
  return refuses_flushes_ && disk() != nullptr && session_.disk()->honours_fua;
}

Task<Status> IscsiOrigin::flush_kept(Deadline& deadline) {
  if (unflushed_.empty()) co_return Status::kOk;
  co_return co_await flush_all(deadline);
}

// If the flush ends up on a later link than the changes, the Resender has sent them there first.
Task<Status> IscsiOrigin::flush_all(Deadline& deadline) {
  Unflushed::Mark mark = unflushed_.mark();
  const std::function<void()> note_mark = [&] { mark = unflushed_.mark(); };
  const uint64_t not_kept = changes_not_kept_;
  const IscsiRequest request = flush_request();
  Status status = Status::kFailed;
  for (int attempt = 1; attempt <= kFlushAttempts; ++attempt) {
    if (!refuses_flushes_)
      status = co_await session_.execute(request, Needs::kRestoredLink, deadline, note_mark);
    if (refuses_flushes_ || status == Status::kUnsupported) status = co_await do_without_flushes(deadline);
    if (status == Status::kUnreachable || status == Status::kNotReady || status == Status::kOriginBusy)
      co_return status;
    if (status == Status::kOk || attempt == kFlushAttempts) break;
    // The origin may have dropped what it could not write. The next link gets it all again.
    session_.drop_link("it failed a flush");
  }
  // What a failed flush has lost can include changes that ended while it ran.
  const std::vector<Extent> ranges =
      unflushed_.forget_up_to(status == Status::kOk ? mark : unflushed_.mark());
  if (status != Status::kOk) lose(ranges, status);
  ++flushes_done_;
  if (changes_not_kept_ == not_kept) changes_not_kept_ = 0;
  co_return status;
}

// What is kept is written again with FUA, as all later writes are. A disk that has neither is taken to have
// no cache, as other initiators do.
Task<Status> IscsiOrigin::do_without_flushes(Deadline& deadline) {
  refuses_flushes_ = true;
  if (!std::exchange(warned_of_flushes_, true)) {
    log_.warning("volume {}: the origin refuses SYNCHRONIZE CACHE, {}", session_.options().volume,
                 needs_fua() ? "so each write is sent with FUA"
                             : "and has no FUA. If it has a write cache, turn that off, or a power cut there "
                               "loses flushed writes");
  }
  if (!needs_fua()) co_return Status::kOk;
  RangeLock::Claim claim(turns_, kWholeVolume);
  const bool granted = co_await await_claim(claim, deadline);
  if (!granted) co_return Status::kUnreachable;
  const std::vector<WriteOp> kept = unflushed_.changes();
  const Job send = [&](size_t i) { return write_with_fua(kept[i], deadline); };
  co_return co_await run_jobs(scheduler_, kept.size(), kPiecesAtOnce, send);
}

Task<Status> IscsiOrigin::write_with_fua(WriteOp change, Deadline& deadline) {
  if (change.kind == WriteOp::Kind::kDiscard) co_return Status::kOk;
  const PieceDone ignore = [](Extent) {};
  for (Extent rest = change.extent; !rest.empty();) {
    if (disk() == nullptr) co_return Status::kNotReady;
    const Extent piece = rest.first(std::min(kMaxWriteBytes, session_.disk()->max_transfer_bytes));
    const WriteOp write =
        WriteOp::write(piece.offset, contents_after(change.part(piece), piece.length), true);
    const Status status = co_await transfer_change(session_, write, deadline, ignore);
    if (status != Status::kOk) co_return status;
    rest = rest.from(piece.end());
  }
  co_return Status::kOk;
}

Task<> IscsiOrigin::flush_in_background() {
  while (!stopping_) {
    if (unflushed_.empty()) {
      co_await flush_wanted_.wait();
      continue;
    }
    if (account_.held() < kFlushAboveBytes && !account_.starved())
      co_await flush_wanted_.wait_for(session_.turns().paces() ? kFlushAfterIfFar : kFlushAfter);
    if (stopping_) break;
    Deadline deadline = session_.deadline();
    const Status status = co_await flush_kept(deadline);
    if (status != Status::kOk && !stopping_) co_await flush_wanted_.wait_for(kFlushAfter);
  }
}

void IscsiOrigin::on_new_link() {
  refuses_flushes_ = false;
  resender_.on_new_link();
}

void IscsiOrigin::on_shrunk() {
  const std::vector<Extent> kept = unflushed_.forget_up_to(unflushed_.mark());
  if (!kept.empty()) lose(kept, Status::kOutOfRange);
  report_stale(kWholeVolume);
}

void IscsiOrigin::on_other_disk_accepted() {
  knows_write_same_ = true;
  if (unflushed_.forget_up_to(unflushed_.mark()).empty()) return;
  log_.warning("volume {}: writes to the former disk that no flush had covered are given up",
               session_.options().volume);
}

// What is kept goes to the next link, but the write may be one that a flush had covered.
void IscsiOrigin::on_write_lost(const IscsiAnswer& answer) {
  alarm_ = fmt::format(
      "the origin has reported {} for a write that it had acknowledged; check the file system, and then run "
      "'splayctl volume rescan {}' to clear this",
      answer.text(), session_.options().volume);
  lose({&kWholeVolume, 1}, Status::kMediumError);
}

Task<std::optional<Failure>> IscsiOrigin::rescan() {
  alarm_.clear();
  return session_.rescan();
}

void IscsiOrigin::abort_writes() {
  session_.abort_waiting();
  for (const Extent range : unflushed_.forget_up_to(unflushed_.mark())) report_stale(range);
}

void IscsiOrigin::lose(std::span<const Extent> ranges, Status cause) {
  if (losses_++ == losses_reported_) {
    log_.error(
        "volume {}: the origin could not keep writes that it had acknowledged ({}); the next flush will fail",
        session_.options().volume, describe(cause));
  }
  for (const Extent range : ranges) report_stale(range);
}

}  // namespace splaygate::origin
