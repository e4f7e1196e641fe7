#include "chain/coherence/home.h"

#include "base/hash.h"
#include "chain/coherence/digests.h"
#include "chain/protocol/rules.h"

namespace splaygate::chain {
namespace {

constexpr size_t kMaxFencingTokens = 4096;
constexpr int kLeasesAlone = 2;
constexpr Duration kIdlePoll = std::chrono::milliseconds(1);

}  // namespace

Home::Home(const Context& context, const VolumeOptions& options, LeaseSource::Listener& listener,
           CachedVolume& cached, const OpenOrigin& origin, uint64_t last_term, bool contested)
    : LeaseSource(context, options, listener),
      stored_(context.state_store.state().volumes[options.name]),
      durable_log_(context, options.name, stored_, context.incarnation.id + context.fresh_numbers(),
                   [this] { return flush_for_the_log(); }),
      log_(durable_log_.first_version(), options.change_log_entries),
      last_fencing_token_(context.incarnation.id / 2 + context.fresh_numbers() + 1),
      confirmed_until_(contested ? Time() : kNever),
      origin_(cached, origin, *this) {
  term_ = last_term + 1;
  version_ = log_.version();
  fencing_token_ = fencing_tokens_[context.options.node] = last_fencing_token_;
}

void Home::want() {
  if (std::exchange(started_, true)) return;
  on_relisted();
  gate_.spawn(become_home());
}

// An owner that has been doing without a lease must join again, to hear that it needs one.
void Home::on_relisted() {
  if (!started_ || stopping_) return;
  const bool begins_to_expire = options_.consistency.expires() && !origin_.expiry().consistency().expires();
  if (options_.consistency.expires()) durable_log_.give_up();
  origin_.expiry().set(options_.consistency);
  if (!begins_to_expire || !acts_as_home_ || listener_.roles().owner.empty()) return;
  resign_as_home();
  serve_if_allowed();
}

std::optional<Ageing> Home::ageing() const {
  const blockcache::Consistency& consistency = origin_.expiry().consistency();
  return Ageing{static_cast<uint8_t>(consistency.kind), consistency.longest_ttl()};
}

// The hearing also brings word of a home that was forced in while this node was down.
Task<> Home::become_home() {
  const Use use(*this);
  const Time heard = context_.now() + hearing_time(listener_.roles(), context_.options.lease);
  if (confirmed_until_ == kNever) co_await context_.grace_period.await_end(heard);
  if (deposed_ || stopping_) co_return;
  if (listener_.roles().generation == 0) {
    const Roles first{.home = context_.options.node, .generation = 1, .founded = context_.calendar_ms()};
    listener_.learn(first);
  }
  if (!options_.owner.empty()) co_await appoint_owner(options_.owner);
  if (deposed_ || stopping_) co_return;
  durable_log_.start();
  co_await context_.state_store.save();
  acts_as_home_ = true;
  serve_if_allowed();
}

void Home::serve_if_allowed() {
  if (!acts_as_home_ || deposed_ || stopping_ || !successor_.empty()) return;
  if (!current()) changed_.notify();
  current_until_ = keeps(Rule::kServeOnlyWhileConfirmed) ? confirmed_until_ : kNever;
}

// A lapse ends no term: a later confirmation shows that there was no other home meanwhile.
void Home::confirm(Time time) {
  if (time == Time()) return;
  confirmed_until_ = std::max(confirmed_until_, time + context_.options.lease);
  serve_if_allowed();
}

void Home::suspend(const Name& successor) {
  successor_ = successor;
  resign_as_home();
}

void Home::resume() {
  successor_.clear();
  serve_if_allowed();
}

void Home::retire() {
  stopping_ = dormant_ = true;
  durable_log_.stop();
  origin_.stop();
  origin_.expiry().forget_all();
  resign_as_home();
}

Task<> Home::idle() {
  const auto is_busy = [this] {
    return std::any_of(uses_.begin(), uses_.end(),
                       [this](const Use& use) { return dormant_ || !use.passive; });
  };
  while (is_busy()) co_await context_.scheduler.sleep(kIdlePoll);
  if (!dormant_) co_return;
  co_await origin_.expiry().drained();
  co_await durable_log_.drained();
}

void Home::reconsider() {
  if (deposed_ || listener_.roles().home == context_.options.node) return;
  deposed_ = true;
  context_.log.error("volume {}: {}", options_.name, problem());
  resign_as_home();
  listener_.forget(kWholeVolume);
  origin_.expiry().forget_all();
}

Task<> Home::stop() {
  stopping_ = true;
  origin_.stop();
  gate_.spawn(origin_.expiry().drained());
  durable_log_.stop();
  gate_.spawn(durable_log_.drained());
  resign_as_home();
  co_return;
}

void Home::resign_as_home() {
  current_until_ = {};
  ++term_;
  listener_.on_term_ended();
  changed_.notify();
}

std::string Home::problem() const {
  if (deposed_) {
    return fmt::format(
        "this node and {0} both claim to be its home. {0} was first, so this node does not serve it; "
        "set 'home: {0}' here, and restart",
        listener_.roles().home);
  }
  if (!successor_.empty()) return fmt::format("its home is being moved to node {}", successor_);
  if (!acts_as_home_) return "listening for another home";
  std::string problem = origin_.problem();
  if (current() || stopping_) return problem;
  return "neither etcd nor the origin confirms that this node is still its home" +
         (problem.empty() ? "" : ": " + problem);
}

// A volume gets an owner from the first file that names one. It loses it only by an operator's hand.
Task<> Home::appoint_owner(Name node) {
  Roles roles = listener_.roles();
  if (!roles.owner.empty()) co_return;
  roles.owner = std::move(node);
  ++roles.owner_generation;
  co_await listener_.propose(std::move(roles));
}

// An owner does without a lease. So first, other nodes' writes must be over, and a restart must not forget
// it.
Task<bool> Home::confirm_owner() {
  const uint64_t generation = listener_.roles().owner_generation;
  if (generation == confirmed_owner_generation_) co_return true;
  co_await origin_.barrier();
  const bool durable = co_await context_.state_store.save();
  if (durable) confirmed_owner_generation_ = generation;
  co_return durable&& generation == listener_.roles().owner_generation;
}

// A lease follows the invalidation of all that has expired, so no copy outlives its time by more than a
// lease.
Task<LeaseGrant> Home::grant_for_child() {
  const Use use(*this);
  if (origin_.expiry().overdue()) co_await origin_.expiry().catch_up();
  if (!current()) co_return LeaseGrant();
  const Duration lease = std::min(context_.options.lease, without_margin(current_until_ - context_.now()));
  LeaseGrant lease_grant{.status = Status::kOk,
                         .lease = lease,
                         .version = version_,
                         .problem = origin_.problem(),
                         .ageing = ageing(),
                         .since_progress = since_progress(),
                         .clearance = listener_.access().for_children()};
  if (const DiskInfo* info = disk()) {
    lease_grant.disk = *info;
    lease_grant.disk->read_only = info->read_only || options_.read_only;
  }
  co_return lease_grant;
}

std::string Home::refusal_of(const Enrolment& enrolment) const {
  const Access& access = listener_.access();
  const Name& self = context_.options.node;
  if (!access.admits(enrolment.node))
    return fmt::format("its home {} does not have node {} among its 'nodes'", self, enrolment.node);
  if (enrolment.claims_ownership && listener_.roles().owner.empty() &&
      !access.may_claim_ownership(enrolment.node))
    return fmt::format("the file of its home {} does not say 'owner: {}'", self, enrolment.node);
  return {};
}

Task<Joined> Home::enrol(Enrol request) {
  const Use use(*this);
  const Enrolment& enrolment = request.enrolment;
  Joined joined;
  if (enrolment.node == context_.options.node ||
      (fencing_tokens_.size() >= kMaxFencingTokens && !fencing_tokens_.contains(enrolment.node)))
    co_return joined;
  if (std::string why = refusal_of(enrolment); !why.empty()) {
    listener_.access().report(enrolment.node, enrolment.claims_ownership ? "own it" : "use it");
    joined.lease_grant = {.status = Joined::kRefused, .problem = std::move(why)};
    co_return joined;
  }
  if (enrolment.claims_ownership) co_await appoint_owner(enrolment.node);
  if (listener_.roles().owner == enrolment.node) joined.is_owner = co_await confirm_owner();
  if (!current()) co_return Joined();
  if (origin_.expiry().consistency().expires()) joined.is_owner = false;

  joined.lease_grant = {.status = Status::kOk, .version = version_};
  joined.fencing_token = fencing_tokens_[enrolment.node] = ++last_fencing_token_;
  joined.flush_failures = flush_failures_;
  joined.changed = log_.changed_since(enrolment.since);
  joined.can_revalidate = enrolment.can_revalidate;
  // An owner that cannot revalidate would drop whole regions for its own writes. With no list, it keeps them.
  if (!joined.changed && (joined.can_revalidate || !joined.is_owner))
    joined.changed = durable_log_.changed_since(enrolment.since);
  co_return joined;
}

Task<Data> Home::read(Read request, Time /*deadline*/,
                      std::shared_ptr<blockcache::PrefetchHandle> /*prefetch_handle*/) {
  const Use use(*this);
  Data reply{.status = {}, .version = version_, .registered = true};
  const Status status =
      co_await origin_.expiry().read({request.range, request.initiator, request.io_class}, reply.data);
  reply.status = unless_retired(status);
  if (!request.hops.empty()) reply.keepers = optimal_placement(request.hops);
  co_return reply;
}

Task<Status> Home::read_origin(Extent range, SliceList& out) {
  const Use use(*this);
  const ReadRequest request(range, 0, IoClass::kBackground);
  co_return co_await origin_.device().read(request, out);
}

Task<std::optional<Layout::Hints>> Home::hints(Layout::Question question) {
  const Use use(*this);
  if (origin_.layout() == nullptr || stopping_) co_return std::nullopt;
  co_return co_await origin_.layout()->hints(std::move(question));
}

Task<Done> Home::write(Write request, Time /*deadline*/) {
  const Use use(*this);
  Done done;
  done.status = co_await apply(request);
  done.write_token = write_token_of(request.writer);
  co_await context_.grace_period.await_end();
  co_return done;
}

Task<std::optional<Status>> Home::apply(Write& request, const DiskInfo* only_to) {
  const blockcache::OrderedOrigin::Admit admits = [&] { return admit(request, only_to, true); };
  const DurableChangeLog::Intent intent(durable_log_, request.change.extent);
  if (admit(request, only_to, false) == Status::kOk) {
    bool noted = co_await durable_log_.open(intent.range, disk()->bytes);
    if (noted) noted = co_await note_writer(request.writer);
    if (!noted) co_return unless_retired(Status::kFailed);
  }
  const std::optional<Status> status = co_await origin_.apply(request.change, request.id, admits);
  co_return dormant_ ? std::nullopt : status;
}

// A node that writes alone gets a token, under which it may send unflushed writes again after a restart. So
// another's write has to wait until a restart would know that the token is void.
Task<bool> Home::note_writer(const Name& writer) {
  if (std::exchange(last_writer_, writer) != writer) last_writer_since_ = context_.now();
  if (write_token_of(writer) != 0) co_return true;
  const bool is_first =
      std::exchange(stored_.written_in, stored_.roles.generation) != stored_.roles.generation;
  if (is_first || (!may_have_stored_token_ &&
                   context_.now() - last_writer_since_ >= kLeasesAlone * context_.options.lease)) {
    stored_.sole_writer = writer;
    stored_.write_token = mix(version_.log_id + version_.change) | 1;
    may_have_stored_token_ = true;
    context_.state_store.save_soon();
    co_return true;
  }
  if (!may_have_stored_token_) co_return true;
  const uint64_t token = std::exchange(stored_.write_token, 0);
  const bool durable = co_await context_.state_store.save();
  // Its holder can go on, at least.
  if (!durable && may_have_stored_token_ && stored_.write_token == 0) stored_.write_token = token;
  if (durable && stored_.write_token == 0) may_have_stored_token_ = false;
  co_return durable;
}

std::optional<Status> Home::admit(const Write& request, const DiskInfo* only_to, bool has_been_noted) const {
  const auto fencing_token = fencing_tokens_.find(request.writer);
  const bool fenced =
      fencing_token == fencing_tokens_.end() || fencing_token->second != request.id.fencing_token;
  if (!current() || (fenced && keeps(Rule::kFenceEarlierAttempts))) return std::nullopt;
  const DiskInfo* info = disk();
  if (info == nullptr || (only_to != nullptr && !info->is_still(*only_to))) return Status::kNotReady;
  if (request.only_under != 0 && request.only_under != write_token_of(request.writer))
    return Status::kWriteProtected;
  const Name& owner = listener_.roles().owner;
  if (options_.read_only || info->read_only || (!owner.empty() && owner != request.writer) ||
      !listener_.access().lists(request.writer))
    return Status::kWriteProtected;
  if (!info->holds(request.change.extent)) return Status::kOutOfRange;
  if (request.change.kind == WriteOp::Kind::kDiscard && !info->can_discard) return Status::kFailed;
  if (request.change.kind == WriteOp::Kind::kFill && request.change.data.size() != info->sector_bytes)
    return Status::kFailed;
  if (has_been_noted && !durable_log_.covers(request.change.extent)) return Status::kBusy;
  // The token went to another node while this write waited.
  if (has_been_noted && stored_.write_token != 0 && stored_.sole_writer != request.writer)
    return Status::kBusy;
  return Status::kOk;
}

void Home::on_changed(Extent range, WriteId cause) {
  if (dormant_) return;
  log_change(range);
  listener_.invalidate(range, version_, cause);
}

void Home::on_doubted(Extent range) {
  if (dormant_) return;
  log_change(range);
  listener_.doubt(range, version_);
}

void Home::log_change(Extent range) {
  version_ = log_.append(range);
  durable_log_.note(range, version_.change);
}

// A loss that it is told of is counted, so the flushes of initiators hear of it too.
Task<bool> Home::flush_for_the_log() {
  if (!current() || disk() == nullptr || !origin_.problem().empty()) co_return false;
  Flush request;
  const Done done = co_await flush(std::move(request), kNever);
  co_return done.status == Status::kOk;
}

// The origin reports a loss to one flush. The count tells every other node.
Task<Done> Home::flush(Flush /*request*/, Time /*deadline*/) {
  const Use use(*this);
  if (dormant_) co_return Done();
  const Status status = co_await origin_.device().flush();
  if (status == Status::kWritesLost) ++flush_failures_;
  co_return Done{unless_retired(status), flush_failures_};
}

Task<Claimed> Home::claim(Claim request) {
  co_return Claimed{Status::kOk, log_.last_change_to(request.range)};
}

Task<Inspected> Home::inspect(Inspect request, Time /*deadline*/) {
  const Use use(*this);
  Inspected reply;
  if (disk() == nullptr) {
    reply.status = Status::kNotReady;
  } else if (!disk()->holds(request.range)) {
    reply.status = Status::kOutOfRange;
  } else if (request.question == Inspect::Question::kAllocation) {
    reply.status = co_await origin_.device().allocation(request.range, reply.allocation);
  } else {
    reply.status = co_await origin_.device().verify(request.range);
  }
  if (dormant_) reply.status.reset();
  co_return reply;
}

// The home as the device that one writer's epochs are applied to.
class Home::Destaging final : public Device {
 public:
  // Unless its changes are those of the request, their numbers must not be taken for them.
  Destaging(Home& home, const Destage& request, bool numbers_changes)
      : home_(home),
        writer_(request.writer),
        next_(numbers_changes ? request.id : WriteId{request.id.fencing_token, 0}),
        step_(numbers_changes ? 1 : 0),
        meant_(request.disk) {}

  const DiskInfo* disk() const override { return home_.disk(); }
  Task<Status> read(ReadRequest request, SliceList& out) override {
    return home_.origin_.device().read(request, out);
  }

  Task<Status> allocation(Extent range, Allocation& out) override {
    return home_.origin_.device().allocation(range, out);
  }

  Task<Status> change(WriteOp change) override {
    Write request{{}, writer_, next_, std::move(change)};
    next_.number += step_;
    const std::optional<Status> status = co_await home_.apply(request, &meant_);
    fenced = fenced || !status;
    co_return status.value_or(Status::kUnreachable);
  }

  Task<Status> flush() override {
    Flush request;
    const Done done = co_await home_.flush(std::move(request), kNever);
    if (!has_disk(meant_)) co_return Status::kNotReady;
    // Another node's flush may have been the one to hear of a loss.
    co_return done.flush_failures != flush_failures_ ? Status::kWritesLost
                                                     : done.status.value_or(Status::kUnreachable);
  }

  bool fenced = false;

 private:
  Home& home_;
  Name writer_;
  WriteId next_;
  uint64_t step_;
  DiskInfo meant_;
  uint64_t flush_failures_ = home_.flush_failures_;
};

Task<Done> Home::destage(Destage request, Time /*deadline*/) {
  const Use use(*this);
  Destaging target(*this, request, true);
  Destaging for_fills(*this, request, false);
  Done done;
  done.status = co_await apply_epochs(context_.scheduler, target, std::move(request.epochs), &for_fills);
  if (target.fenced || for_fills.fenced || dormant_) done.status.reset();
  co_await context_.grace_period.await_end();
  co_return done;
}

Task<Revalidated> Home::revalidate(Revalidate request, Time /*deadline*/) {
  const Use use(*this);
  const std::function<Task<Status>(Extent, SliceList&)> read = [&](Extent range,
                                                                   SliceList& out) -> Task<Status> {
    if (dormant_ || disk() == nullptr) co_return Status::kNotReady;
    if (!disk()->holds(range)) co_return Status::kOutOfRange;
    const ReadRequest wanted(range, 0, request.io_class);
    co_return co_await origin_.expiry().read(wanted, out);
  };
  Revalidated reply = co_await compare_with_origin(context_, request, read);
  if (dormant_) reply.status.reset();
  co_return reply;
}

Task<Done> Home::refresh(Refresh request, Time /*deadline*/) {
  const Use use(*this);
  Status status = co_await origin_.refresh(request.range.value_or(kWholeVolume));
  const bool is_logged = co_await durable_log_.sync();
  if (!is_logged) status = Status::kFailed;
  co_await context_.grace_period.await_end();
  co_return Done{status};
}

}  // namespace splaygate::chain
