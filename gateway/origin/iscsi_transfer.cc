#include "gateway/origin/iscsi_transfer.h"

#include "gateway/origin/iscsi_commands.h"

namespace splaygate::origin {
namespace {

using Direction = LinkTurns::Direction;

// Cutting one that is this short pays only on a link that is known to be narrow.
constexpr uint64_t kShortTransferBytes = 16 * kKiB;

struct Cargo {
  Direction direction;
  ReadRequest whole;
  bool takes_turns;  // not if the command is short, however long its range
  std::function<IscsiRequest(Extent)> request_for;
};

class Transfer final : private LinkTurns::Waiter {
 public:
  Transfer(IscsiSession& session, const Cargo& cargo, Deadline& deadline, const PieceDone& done)
      : Waiter(session.turns(), cargo.direction, cargo.whole.io_class, cargo.whole.initiator,
               cargo.whole.range.length),
        session_(session),
        cargo_(cargo),
        deadline_(deadline),
        done_(done),
        unsent_(1, cargo.whole.range),
        pieces_(session.scheduler()) {}

  // One round for each link.
  Task<Status> run() {
    const uint64_t aborts = session_.aborts();
    while (status_ == Status::kOk && !unsent_.empty()) {
      status_ = co_await session_.await_link(IscsiSession::Needs::kLink, deadline_, aborts);
      if (status_ != Status::kOk) break;
      if (cargo_.takes_turns && session_.turns().paces()) {
        join();
        while (has_joined() && now() < deadline_.at()) co_await wait_to_leave(deadline_.at());
        leave();
      } else {
        for (const Extent piece : std::exchange(unsent_, {})) pieces_.spawn(send(piece, false));
      }
      co_await pieces_.drained();
    }
    co_return status_;
  }

 private:
  uint64_t take_turn(uint64_t frame_bytes) override {
    if (!session_.ready()) {
      leave();
      return 0;
    }
    Extent& rest = unsent_.back();
    const LinkTurns& turns = session_.turns();
    const bool goes_whole =
        cargo_.whole.range.length <= kShortTransferBytes && !turns.scheduler_of(cargo_.direction).is_narrow();
    const Extent piece =
        goes_whole ? rest : rest.first(turns.piece_bytes(cargo_.direction, io_class(), frame_bytes));
    rest = rest.from(piece.end());
    if (rest.empty()) unsent_.pop_back();
    if (unsent_.empty()) leave();
    pieces_.spawn(send(piece, true));
    return piece.length;
  }

  // A piece keeps its room in the window while it is tried again, so an origin that refuses gets no more.
  Task<> send(Extent piece, bool in_turn) {
    LinkTurns& turns = session_.turns();
    const IscsiRequest request = cargo_.request_for(piece);
    LinkTurns::Flight flight;
    flight.direction = cargo_.direction;
    flight.bytes = request.data_in.size() + request.data_out.size();
    if (in_turn) turns.take_off(flight);
    const IscsiSession::Outcome outcome = co_await session_.execute_now(request, deadline_);

    if (outcome.status == Status::kOk) {
      session_.note_progress(cargo_.direction);
      deadline_.renew(now());
      done_(piece);
    } else {
      if (outcome.is_for_next_link) unsent_.push_back(piece);
      if (!outcome.is_for_next_link && status_ == Status::kOk) status_ = outcome.status;
      leave();
    }
    // The scheduler has counted what it gave a turn to.
    const uint64_t counted = in_turn ? 1 : 0;
    if (outcome.attempts > counted)
      turns.scheduler_of(cargo_.direction).count(io_class(), flight.bytes * (outcome.attempts - counted));
    turns.land(flight, outcome.status == Status::kOk && outcome.attempts == 1);
  }

  Time now() const { return session_.scheduler().now(); }

  IscsiSession& session_;
  const Cargo& cargo_;
  Deadline& deadline_;
  const PieceDone& done_;
  std::vector<Extent> unsent_;
  Status status_ = Status::kOk;
  Gate pieces_;
};

}  // namespace

Task<Status> transfer_read(IscsiSession& session, ReadRequest request, MutableBytes into, Deadline& deadline,
                           const PieceDone& done) {
  if (session.disk() == nullptr) co_return Status::kNotReady;
  const DiskInfo disk = session.disk()->info;
  const auto request_for = [&](Extent piece) {
    return read_request(disk, piece.offset, into.subspan(piece.offset - request.range.offset, piece.length));
  };
  const Cargo cargo{Direction::kDown, request, true, std::cref(request_for)};
  Transfer transfer(session, cargo, deadline, done);
  co_return co_await transfer.run();
}

Task<Status> transfer_change(IscsiSession& session, WriteOp change, Deadline& deadline,
                             const PieceDone& done) {
  if (session.disk() == nullptr) co_return Status::kNotReady;
  const RemoteDisk disk = *session.disk();
  const auto request_for = [&](Extent piece) { return change_request(disk, change.part(piece)); };
  const Cargo cargo{Direction::kUp, ReadRequest(change.extent, change.initiator, change.io_class),
                    change.kind == WriteOp::Kind::kWrite, std::cref(request_for)};
  Transfer transfer(session, cargo, deadline, done);
  co_return co_await transfer.run();
}

Task<bool> await_claim(RangeLock::Claim& claim, Deadline& deadline) {
  bool granted = false;
  for (Time limit{}; !granted && limit < deadline.at();) {
    limit = deadline.at();
    granted = co_await claim.granted_by(limit);
  }
  co_return granted;
}

}  // namespace splaygate::origin
