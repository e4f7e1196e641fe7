#include "chain/mirror/receiver.h"

#include "base/block/encrypted_device.h"
#include "base/text.h"

namespace splaygate::chain {
namespace {

// A record is not cut again, so a segment has to take the largest.
constexpr uint64_t kLeastMirrorJournalBytes = 8 * kMiB;

}  // namespace

Receiver::Receiver(Member& member)
    : member_(member),
      log_(member.log),
      sessions_(member.context.incarnation.id / 2 + member.context.fresh_numbers()) {
  // The last run may have had a longer lease than this one.
  const Duration granted = std::max(member.lease(), member.context.state_store.state().lease / 2);
  if (member.state().is_current()) promised_until_ = member.now() + with_margin(granted);
}

void Receiver::end_session() {
  session_ = 0;
  is_copying_ = false;
  log_.drop_queued_copies();
}

Task<Replicated> Receiver::answer(Name owner, Replicate request) {
  Turn turn(member_);
  const bool has_turn = co_await turn.granted_by(member_.now() + member_.lease());
  if (!has_turn || member_.stopping) co_return Replicated{Status::kBusy, "it is busy, or stopping"};
  Replicated reply;
  reply.problem = co_await carry_out(owner, request, reply);
  reply.status = reply.problem.empty() ? Status::kOk : Status::kFailed;
  reply.roles = member_.volume.roles();
  if (!reply.problem.empty() || session_ == 0) co_return reply;
  problem_.clear();
  reply.ticket = session_;
  reply.lease = member_.lease();
  promised_until_ = std::max(promised_until_, member_.now() + with_margin(reply.lease));
  reply.accepted = accepted_;
  reply.written = log_.records().written();
  reply.synced = log_.records().synced();
  reply.released = log_.records().released();
  reply.is_current = member_.state().is_current();
  co_return reply;
}

Task<std::string> Receiver::carry_out(const Name& owner, Replicate& request, Replicated& reply) {
  const auto is_entitled = [&] {
    return member_.volume.roles().owner == owner &&
           member_.generation() == request.roles.journal_generation();
  };
  if (!is_entitled()) co_return "its owner has changed";
  std::string refusal;
  if (request.kind == Replicate::Kind::kGreet) {
    refusal = co_await greet(owner, request, reply);
    problem_ = refusal;
  } else if (session_ == 0 || request.ticket != session_) {
    refusal = "the session has ended";
  } else if (request.kind == Replicate::Kind::kDismiss) {
    refusal = co_await dismiss();
  } else if (request.kind == Replicate::Kind::kReset) {
    refusal = co_await reset(request);
    problem_ = refusal;
  } else if (!is_copying_) {
    refusal = "it has no copy";
  } else if (request.kind == Replicate::Kind::kAppend) {
    refusal = co_await append(request);
  } else {
    const bool is_loaded = co_await load_for_sending(member_, request.first, reply.records);
    if (!is_loaded) refusal = "it cannot read its journal";
  }
  co_return is_entitled() ? refusal : "its owner has changed";
}

Task<std::string> Receiver::greet(const Name& owner, const Replicate& request, Replicated& reply) {
  using Verdict = Replicated::Verdict;
  const PairState& state = member_.state();
  if (member_.is(Standing::kForced)) {
    reply.verdict = Verdict::kTakenOver;
    co_return "it has taken over by force";
  }
  has_heard_ = true;
  end_session();
  const bool is_quiet = co_await await_quiet();
  if (!is_quiet) co_return "its journal does not answer";

  const journal::Records& records = log_.records();
  const uint64_t generation = request.roles.journal_generation();
  const bool is_current = state.is_current() && state.generation == generation;
  const bool is_same = is_current && state.history == request.history && log_.listing.ready &&
                       member_.journal_problem().empty();
  if ((is_current && (request.is_blank || request.is_alone)) ||
      (request.is_blank && state.has_copy() && log_.matters()) ||
      (is_same && records.released() > request.end)) {
    reply.verdict = Verdict::kHasMore;
    co_return fmt::format("node {} has lost its state or its journal, and the mirror's copy is kept", owner);
  }
  if (is_same && records.written() >= request.first && member_.partner() == owner) {
    reply.verdict = Verdict::kResume;
    is_copying_ = true;
  } else {
    // The home may yet make this node the owner, and then it needs the copy.
    if (state.standing == Standing::kClaiming && is_current) co_return "it has asked the home to take over";
    if (state.has_copy()) {
      const bool is_saved = co_await member_.save(state.as(Standing::kBehind));
      if (!is_saved) co_return member_.store_problem();
    }
    reply.verdict = Verdict::kBehind;
  }
  session_ = ++sessions_;
  accepted_ = records.written();
  co_return "";
}

// A former owner's records are safe to drop only if the new one has taken them over.
bool Receiver::has_writes_of_its_own(const Replicate& request) const {
  const PairState& state = member_.state();
  if (!log_.matters() || state.has_copy()) return false;
  if (state.standing == Standing::kAlone || state.standing == Standing::kForcedAlone ||
      state.standing == Standing::kForced)
    return true;
  const uint64_t generation =
      log_.listing.stream ? log_.listing.stream->binding.generation : state.generation;
  return request.inherited == 0 || generation != request.inherited;
}

Task<std::string> Receiver::reset(const Replicate& request) {
  journal::Journal& journal = member_.write_back.journal();
  const Name owner = request.roles.owner;
  if (member_.partner() != owner)
    co_return fmt::format("its file does not make it the mirror of node {}", owner);
  if (member_.state().is_current() || !request.disk) co_return "it has a copy";
  if (!journal.usable()) co_return journal.problem();
  if (log_.shared().space.geometry().medium_bytes < kLeastMirrorJournalBytes - kKeyAreaBytes)
    co_return fmt::format("a mirror's journal needs at least {}", format_size(kLeastMirrorJournalBytes));
  if (has_writes_of_its_own(request)) {
    co_return fmt::format(
        "its journal has writes that node {} lacks. Save them with 'splayctl journal export' if you need "
        "them, and "
        "then run 'splayctl volume discard-dirty {} --yes' on node {}",
        owner, member_.name(), member_.context.options.node);
  }
  const PairState behind{Standing::kBehind, owner, request.roles.journal_generation(), request.history};
  const bool is_saved = co_await member_.save(behind);
  if (!is_saved) co_return member_.store_problem();
  const std::string refusal = co_await drop_records();
  if (!refusal.empty()) co_return refusal;
  log_.start_copying_at(accepted_ = request.first);
  const journal::Binding binding{*request.disk, behind.generation};
  is_copying_ = co_await journal.begin(log_, binding, member_.now() + member_.context.options.lease);
  co_return is_copying_ ? "" : "its journal cannot take the volume";
}

Task<std::string> Receiver::drop_records() {
  is_copying_ = false;
  member_.write_back.set_standby(true);
  const bool is_quiet = co_await await_quiet();
  bool is_dropped = false;
  if (is_quiet)
    is_dropped =
        co_await member_.write_back.journal().retire(log_, member_.now() + member_.context.options.lease);
  co_return is_dropped ? "" : "its journal does not answer";
}

Task<std::string> Receiver::dismiss() {
  if (member_.state().is_current()) co_return "it has a copy";
  if (!member_.state().has_copy()) co_return "";
  const std::string refusal = co_await drop_records();
  if (!refusal.empty()) co_return refusal;
  const PairState nothing;
  const bool is_saved = co_await member_.save(nothing);
  if (!is_saved) co_return member_.store_problem();
  member_.write_back.set_standby(false);
  member_.context.log.info("volume {}: this node is no longer its mirror", member_.name());
  co_return "";
}

Task<std::string> Receiver::append(Replicate& request) {
  const journal::Records& records = log_.records();
  if (member_.partner() != request.roles.owner) co_return "its file no longer makes it the mirror";
  if (request.first != accepted_ || !log_.listing.ready) co_return "it expected other records";
  if (const std::string problem = member_.journal_problem(); !problem.empty()) co_return problem;
  for (JournalRecord& record : request.records) {
    record.change.fua = accepted_++ < request.sync_before;
    log_.append_copy({std::move(record.change), record.opens_epoch});
  }
  if (request.disk && std::exchange(log_.listing.stream->binding.disk, *request.disk) != *request.disk)
    log_.shared().progress.ask_within({});
  if (const uint64_t end = std::min(request.destaged, records.synced()); end > records.destaged())
    log_.mark_destaged(end);
  if (request.release_now && records.released() < records.destaged()) log_.shared().progress.ask_within({});

  // The owner's lease does not wait for a slow disk.
  const uint64_t sync_before = std::min(request.sync_before, accepted_);
  for (const Time until = member_.now() + member_.lease() / 4;
       (records.written() < accepted_ || records.synced() < sync_before) && member_.now() < until;) {
    if (records.written() >= sync_before && records.synced() < sync_before) log_.sync_soon();
    co_await member_.change(until);
  }
  if (request.reservations) {
    const bool is_kept = co_await member_.reservations.unpack(std::move(*request.reservations));
    if (!is_kept) co_return "it cannot save the reservations";
  }
  if (request.is_current && !member_.state().is_current()) {
    const bool is_saved = co_await member_.save(member_.state().as(Standing::kCurrent));
    if (!is_saved) co_return member_.store_problem();
    member_.context.log.info("volume {}: this node is its mirror, and is current", member_.name());
  }
  co_return session_ != 0 ? "" : "the session has ended";
}

Task<bool> Receiver::await_quiet() {
  const auto is_quiet = [this] { return !log_.appending() && !member_.write_back.is_at_work(); };
  for (const Time until = member_.now() + member_.lease() / 2; !is_quiet() && member_.now() < until;)
    co_await member_.change(std::min(until, member_.now() + member_.lease() / 64));
  co_return is_quiet();
}

}  // namespace splaygate::chain
