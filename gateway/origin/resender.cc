#include "gateway/origin/resender.h"

#include "base/block/changes.h"
#include "base/block/parallel.h"
#include "gateway/origin/iscsi_commands.h"
#include "gateway/origin/iscsi_transfer.h"

namespace splaygate::origin {
namespace {

// A transfer cuts this further only where the link has proved narrow.
constexpr uint64_t kLeastResentBytes = 16 * kKiB;
constexpr size_t kResendsAtOnce = 128;
// Enough to fill the window. Reads of those ranges have to wait.
constexpr size_t kPacedResendsAtOnce = 48;
constexpr Duration kFlushOnTheWayInterval = std::chrono::seconds(1);

using SendRange = std::function<Task<Status>(Extent)>;

// One piece at a time, so that little is claimed long before its turn. After a failure nobody goes on.
Task<Status> work_through_owed(const LinkTurns& turns, std::deque<WriteOp>& owed, const SendRange& send) {
  constexpr auto kUp = LinkTurns::Direction::kUp;
  Status status = Status::kOk;
  while (status == Status::kOk && !owed.empty()) {
    WriteOp& next = owed.front();
    Extent range = next.extent;
    if (next.kind == WriteOp::Kind::kWrite && turns.paces()) {
      const uint64_t frame_bytes = turns.scheduler_of(kUp).frame_bytes(IoClass::kBackground);
      range =
          range.first(std::max(kLeastResentBytes, turns.piece_bytes(kUp, IoClass::kBackground, frame_bytes)));
    }
    if (range == next.extent) {
      owed.pop_front();
    } else {
      next = next.part(next.extent.from(range.end()));
    }
    status = co_await send(range);
  }
  if (status != Status::kOk) owed.clear();
  co_return status;
}

}  // namespace

Resender::Resender(IscsiSession& session, Unflushed& unflushed, RangeLock& ranges, Refused refused)
    : session_(session),
      unflushed_(unflushed),
      ranges_(ranges),
      refused_(std::move(refused)),
      gate_(session.scheduler()) {}

void Resender::on_new_link() {
  owed_up_to_ = unflushed_.mark();
  owes_ = true;
  if (gate_.empty()) gate_.spawn(run());
}

void Resender::amend(Extent range, MutableBytes data) const {
  if (!owes_) return;
  for (const WriteOp& change : owed_in(range)) {
    const Slice contents = contents_after(change, change.extent.length);
    std::ranges::copy(contents.bytes(), data.subspan(change.extent.offset - range.offset).begin());
  }
}

// A round can outlast its link. The next one then finds what that link had been sent.
Task<> Resender::run() {
  while (session_.ready() && !owed_in(kWholeVolume).empty()) {
    const uint64_t link = session_.progress().links;
    const Status status = co_await send_owed();
    if (status != Status::kOk && session_.ready() && session_.progress().links == link &&
        !owed_in(kWholeVolume).empty())
      session_.drop_link("it did not take the unflushed writes again");
  }
  if (!session_.ready()) co_return;
  owes_ = false;
  may_flush_ = true;
  session_.note_restored();
}

// No other flush is sent until this has ended, so none can pass one that fails here.
Task<Status> Resender::send_owed() {
  std::deque<WriteOp> owed;
  for (WriteOp& change : owed_in(kWholeVolume)) owed.push_back(std::move(change));
  bool ended = false;
  Signal wake(session_.scheduler());
  Gate flushing(session_.scheduler());
  flushing.spawn(flush_on_the_way(ended, wake));

  const SendRange send = [this](Extent range) { return send_range(range); };
  Parallel senders(session_.scheduler());
  const size_t at_once = session_.turns().paces() ? kPacedResendsAtOnce : kResendsAtOnce;
  for (size_t i = 0; i < at_once && !owed.empty(); ++i)
    senders.start(work_through_owed(session_.turns(), owed, send));
  const Status status = co_await senders.finish();
  ended = true;  // NOLINT(*.DeadStores): flush_on_the_way() has a reference to it
  wake.notify();
  co_await flushing.drained();
  co_return status;
}

// Fails only if something is still to be sent.
Task<Status> Resender::send_range(Extent range) {
  Deadline deadline = session_.deadline();
  RangeLock::Claim claim(ranges_, range);
  const bool granted = co_await await_claim(claim, deadline);
  if (!granted) co_return Status::kUnreachable;

  // What has been given up meanwhile must not come back.
  const PieceDone keep_anew = [this](Extent piece) {
    for (const WriteOp& change : owed_in(piece)) unflushed_.add(change, Grant());
  };
  for (std::vector<WriteOp> owed = owed_in(range); !owed.empty(); owed = owed_in(range)) {
    const WriteOp change = owed.front().in_class(IoClass::kBackground);
    const Status status = co_await transfer_change(session_, change, deadline, keep_anew);
    if (status == Status::kUnreachable || status == Status::kOriginBusy || status == Status::kNotReady)
      co_return status;
    if (status != Status::kOk) {
      unflushed_.supersede(change.extent);
      refused_(change.extent, status);
    }
    range = range.from(change.extent.end());
  }
  co_return Status::kOk;
}

// After a failure the origin may have dropped what it could not write, so the next link gets it all again.
// Whether that is a loss is left to the ordinary flush that follows.
Task<> Resender::flush_on_the_way(const bool& ended, Signal& wake) {
  const IscsiRequest request = flush_request();
  Unflushed::Mark after = 0;
  Unflushed::Mark up_to = 0;
  const std::function<void()> note_marks = [&] {
    after = owed_up_to_;
    up_to = unflushed_.mark();
  };
  while (may_flush_ && !ended) {
    co_await wake.wait_for(kFlushOnTheWayInterval);
    if (ended || !session_.ready() || unflushed_.mark() == std::max(up_to, owed_up_to_)) continue;
    Deadline deadline = session_.deadline();
    const Status status =
        co_await session_.execute(request, IscsiSession::Needs::kLink, deadline, note_marks);
    if (status == Status::kOk) {
      unflushed_.forget_between(after, up_to);
    } else if (status != Status::kUnreachable && status != Status::kNotReady &&
               status != Status::kOriginBusy) {
      may_flush_ = false;
      if (status == Status::kUnsupported) break;
      session_.drop_link("it failed a flush");
    }
  }
}

}  // namespace splaygate::origin
