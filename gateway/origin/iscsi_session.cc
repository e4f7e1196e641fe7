#include "gateway/origin/iscsi_session.h"

#include <deque>

#include "base/text.h"
#include "gateway/origin/iscsi_commands.h"

namespace splaygate::origin {
namespace {

using namespace std::chrono_literals;

constexpr Duration kStartPatience = 3s;
constexpr Duration kLoginTime = 10s;
constexpr Duration kLogoutTime = 1s;
constexpr Duration kFirstRetry = 50ms;
constexpr Duration kSlowestRetry = 1s;
constexpr Duration kFirstCommandRetry = 20ms;
constexpr Duration kSlowestCommandRetry = 250ms;
constexpr uint64_t kTargetFailureAttempts = 3;
// After this, the initiator is told, and retries as it sees fit.
constexpr Duration kBusyPatience = 2s;
constexpr Duration kLookInterval = 2s;
constexpr Duration kSilenceLimit = 15s;
constexpr Duration kErrorLineInterval = 1s;
constexpr Duration kShortestPingInterval = 10ms;
constexpr Duration kDistanceTrialTime = 150ms;
constexpr int kMaxRedirects = 4;
constexpr int kMaxFenceProbes = 3;

// A write that was on its way when a link broke can still land. Not every origin ends the old session at
// the next login, so nothing is sent for this long.
constexpr Duration kLateWriteWait = 2s;

}  // namespace

IscsiSession::IscsiSession(io::Loop& loop, Log& log, Options options, Owner& owner)
    : loop_(loop),
      scheduler_(loop.scheduler()),
      log_(log),
      options_(std::move(options)),
      owner_(owner),
      resolver_(loop),
      turns_(scheduler_, options_.way),
      changed_(scheduler_),
      gate_(scheduler_) {}

Task<> IscsiSession::start() {
  gate_.spawn(supervise());
  const Time limit = scheduler_.now() + kStartPatience;
  while (!attempted_ && !stopping_ && scheduler_.now() < limit) co_await changed_.wait_until(limit);
}

Task<> IscsiSession::stop() {
  const bool was_ready = ready();
  stopping_ = true;
  changed_.notify();
  turns_.dismiss_waiters();
  resolver_.cancel();
  if (fence_probe_) fence_probe_->cancel();
  if (const std::shared_ptr<IscsiLink> link = link_) {
    if (was_ready) co_await link->log_out(scheduler_.now() + kLogoutTime);
    link->drop("stopping");
  }
  co_await gate_.drained();
}

Task<Status> IscsiSession::execute(IscsiRequest request, Needs needs, Deadline& deadline,
                                   std::function<void()> before_sending) {
  for (const uint64_t aborts = aborts_;;) {
    const Status status = co_await await_link(needs, deadline, aborts);
    if (status != Status::kOk) co_return status;
    if (before_sending) before_sending();
    const Outcome outcome = co_await execute_now(request, deadline);
    if (!outcome.is_for_next_link) co_return outcome.status;
  }
}

Task<Status> IscsiSession::await_link(Needs needs, Deadline& deadline, uint64_t aborts) {
  while (!stopping_ && aborts == aborts_ && scheduler_.now() < deadline.at()) {
    if (disk() == nullptr) co_return Status::kNotReady;
    if (ready() && !turns_.is_stalled() && (needs == Needs::kLink || restored_)) co_return Status::kOk;
    co_await changed_.wait_until(deadline.at());
  }
  co_return Status::kUnreachable;
}

// Others' progress is no reason to go on with a command that the origin refuses, or leaves unanswered.
Task<IscsiSession::Outcome> IscsiSession::execute_now(IscsiRequest request, Deadline& deadline) {
  const std::shared_ptr<IscsiLink> link = link_;
  const uint64_t aborts = aborts_;
  const Time limit = deadline.at();
  const Time patient_until = std::min(limit, scheduler_.now() + kBusyPatience);
  Duration pause = kFirstCommandRetry;
  Outcome outcome;
  while (aborts == aborts_ && scheduler_.now() < limit) {
    ++outcome.attempts;
    // A missed deadline costs the link, so a command that has waited long is still given a fair time.
    const Time sent = scheduler_.now();
    const IscsiAnswer answer =
        co_await link->execute(request, std::max(limit, sent + silence_limit()), deadline.timeout());
    note_answer(answer, sent);
    const Verdict verdict = verdict_on(answer);
    // An answer just behind one that lost the link may come from a disk that was reset in between.
    if (verdict == Verdict::kReconnect || link->lost()) {
      if (!answer.lost && verdict == Verdict::kReconnect) note_refusal(request, answer);
      link->drop("it reports " + answer.text());
      outcome.is_for_next_link = scheduler_.now() < limit;
      break;
    }
    if (verdict == Verdict::kFinal ||
        (verdict == Verdict::kRetryBriefly && outcome.attempts >= kTargetFailureAttempts)) {
      outcome.status = conclude(request, answer);
      break;
    }
    co_await scheduler_.sleep(pause);
    pause = std::min(2 * pause, kSlowestCommandRetry);
    if (scheduler_.now() < patient_until) continue;
    note_refusal(request, answer);
    if (verdict != Verdict::kBusy) continue;
    outcome.status = Status::kOriginBusy;
    break;
  }
  co_return outcome;
}

Status IscsiSession::conclude(const IscsiRequest& request, const IscsiAnswer& answer) {
  const Status status = status_of(request, answer);
  if (status == Status::kOk && !request.data_out.empty()) last_refusal_.clear();
  if (status != Status::kOk && status != Status::kUnsupported) note_refusal(request, answer);
  return status;
}

void IscsiSession::note_restored() {
  restored_ = true;
  changed_.notify();
}

void IscsiSession::note_progress(LinkTurns::Direction direction) {
  progress_.last = scheduler_.now();
  if (direction == LinkTurns::Direction::kUp) progress_.last_change = progress_.last;
}

void IscsiSession::abort_waiting() {
  ++aborts_;
  changed_.notify();
  turns_.dismiss_waiters();
}

void IscsiSession::note_refusal(const IscsiRequest& request, const IscsiAnswer& answer) {
  last_refusal_ = answer.text();
  if (scheduler_.now() < next_error_line_) return;
  next_error_line_ = scheduler_.now() + kErrorLineInterval;
  log_.error("volume {}: the origin failed the command {} with {}", options_.volume,
             hex(request.cdb.bytes().first(scsi::cdb_length(request.cdb))), last_refusal_);
}

Task<> IscsiSession::supervise() {
  Duration retry = kFirstRetry;
  while (!stopping_) {
    std::string problem = co_await establish();
    const Time established = scheduler_.now();
    if (problem.empty()) {
      co_await use_link();
      problem = link_->loss();
    }
    if (!stopping_) report(std::move(problem));
    co_await close_link();
    retry = scheduler_.now() - established > kSlowestRetry ? kFirstRetry : std::min(2 * retry, kSlowestRetry);
    co_await pause_until(scheduler_.now() + retry);
  }
}

Task<> IscsiSession::use_link() {
  ready_ = true;
  restored_ = false;
  ++progress_.links;
  turns_.begin_link(*link_);
  owner_.on_new_link();
  report({});
  if (fence_ == Fence::kUnknown && fence_probes_ < kMaxFenceProbes && !fence_probe_ && !stopping_)
    gate_.spawn(probe_fence(link_->address()));
  Gate measuring(scheduler_);
  measuring.spawn(measure_queue(*link_));
  co_await watch_link();
  ready_ = false;
  turns_.end_link();
  co_await measuring.drained();
}

// Yields what went wrong, or nothing once the link is fit for commands.
Task<std::string> IscsiSession::establish() {
  const Result<RemoteDisk> found = co_await find_lun();
  if (!found) co_return found.reason();
  const std::string problem = adopt(*found);
  if (!problem.empty()) co_return problem;

  co_await confirm_distance(*link_);
  co_await pause_until(late_writes_until_);
  co_return stopping_ ? "stopping" : link_->loss();
}

// An address may take the login and yet not serve the LUN, as an ALUA standby port does.
Task<Result<RemoteDisk>> IscsiSession::find_lun() {
  Result<std::vector<io::Address>> addresses = co_await resolver_.resolve(options_.login.url.portal);
  if (!addresses) co_return addresses.failure();
  // In turn, so that each has its chance however many are like that.
  const auto last = std::find(addresses->begin(), addresses->end(), not_ready_at_);
  if (last != addresses->end()) std::rotate(addresses->begin(), last + 1, addresses->end());

  Result<RemoteDisk> found = Failure{"stopping"};
  for (size_t i = 0; i < addresses->size() && !found && !stopping_; ++i) {
    dialled_ = (*addresses)[i];
    // An address that swallows packets leaves time for the others.
    found = co_await try_address(dialled_, std::max<Duration>(kLoginTime / std::ssize(*addresses), 1s));
  }
  co_return found;
}

Task<Result<RemoteDisk>> IscsiSession::try_address(io::Address address, Duration patience) {
  std::string problem = co_await check_fencing_lease();
  if (!problem.empty()) co_return Failure{problem};
  problem = co_await log_in(address, scheduler_.now() + patience);
  // RFC 7143 has names in lower case, but some targets have capitals and insist on them.
  const std::string as_given = options_.login.url.target;
  if (problem.find("Target not found") != std::string::npos && lower_case(as_given) != as_given) {
    options_.login.url.target = lower_case(as_given);
    problem = co_await log_in(address, scheduler_.now() + patience);
    if (!problem.empty()) options_.login.url.target = as_given;
  }
  // This login may have come after a successor's, and so have ended its session instead.
  if (problem.empty()) problem = co_await check_fencing_lease();
  if (!problem.empty()) co_return Failure{problem};
  probe_.emplace(scheduler_, *link_, options_.login.url);
  co_return co_await probe_->ask_first(scheduler_.now() + kLoginTime);
}

// Follows the origin to where it sends the login.
Task<std::string> IscsiSession::log_in(io::Address address, Time deadline) {
  std::string problem = "stopping";
  std::deque<io::Address> addresses(1, address);
  for (int redirects = 0; !addresses.empty();) {
    co_await close_link();
    if (stopping_) break;
    link_ = std::make_shared<IscsiLink>(loop_, options_.login);
    link_->on_write_lost = [this](const IscsiAnswer& answer) { owner_.on_write_lost(answer); };
    const Duration share = (deadline - scheduler_.now()) / std::ssize(addresses);
    const bool logged_in = co_await link_->log_in(addresses.front(), scheduler_.now() + share);
    if (logged_in) co_return std::string();
    problem = link_->loss();
    addresses.pop_front();
    if (!link_->redirect() || ++redirects > kMaxRedirects) continue;
    const Result<std::vector<io::Address>> next = co_await resolver_.resolve(*link_->redirect());
    if (!next) co_return next.reason();
    addresses.assign(next->begin(), next->end());
  }
  co_return problem;
}

Task<std::string> IscsiSession::check_fencing_lease() const {
  std::string obstacle;
  if (options_.fencing_lease != nullptr) obstacle = co_await options_.fencing_lease->check();
  co_return stopping_ ? "stopping" : obstacle;
}

void IscsiSession::note_answer(const IscsiAnswer& answer, Time sent) {
  if (answer.has(scsi::SenseKey::kNotReady) && verdict_on(answer) == Verdict::kReconnect)
    not_ready_at_ = dialled_;
  if (options_.fencing_lease == nullptr || verdict_on(answer) != Verdict::kFinal) return;
  answered_ = std::max(answered_, sent);
  options_.fencing_lease->on_answered(sent);
}

Task<> IscsiSession::ping(IscsiLink& link, Time deadline) {
  const IscsiRequest request = ping_request();
  const Time sent = scheduler_.now();
  const IscsiAnswer answer = co_await link.execute(request, deadline);
  note_answer(answer, sent);
  if (verdict_on(answer) == Verdict::kReconnect) link.drop("it reports " + answer.text());
}

// On a busy machine, the few answers of a login can make a near origin look far.
Task<> IscsiSession::confirm_distance(IscsiLink& link) {
  const Time until = scheduler_.now() + kDistanceTrialTime;
  while (link.least_round_trip() >= LinkTurns::kFarRoundTrip && !link.lost() && scheduler_.now() < until)
    co_await ping(link, scheduler_.now() + kLoginTime);
}

Task<> IscsiSession::measure_queue(IscsiLink& link) {
  while (ready()) {
    if (!turns_.wants_ping()) {
      co_await turns_.wait_for_load();
      continue;
    }
    const Time next = scheduler_.now() + kShortestPingInterval;
    turns_.on_ping_sent();
    co_await ping(link);
    turns_.on_ping_answered();
    if (!link.lost() && scheduler_.now() < next) co_await link.wait_for_loss(next);
  }
}

Task<> IscsiSession::look_again(IscsiLink& link) {
  ++looks_begun_;
  const Result<RemoteDisk> found = co_await probe_->ask_again(std::exchange(rescan_wanted_, false));
  last_look_ = found ? std::nullopt : std::optional(found.failure());
  if (found && found->info.is_same_disk(disk_->info)) {
    adopt(*found);
  } else if (found) {
    link.drop("it describes another disk now");
    last_look_ = Failure{link.loss()};
  }
  looks_ended_ = looks_begun_;
}

// A link that is lost meanwhile may have been lost over the very change.
Task<std::optional<Failure>> IscsiSession::rescan() {
  const Time deadline = scheduler_.now() + kStartPatience;
  for (uint64_t look = looks_begun_ + 1; !stopping_ && scheduler_.now() < deadline;) {
    if (looks_ended_ >= look && !last_look_) co_return std::nullopt;
    if (looks_ended_ >= look) look = looks_begun_ + 1;
    if (looks_begun_ < look) {
      rescan_wanted_ = true;
      if (link_) link_->wake_watcher();
    }
    co_await scheduler_.sleep(kFirstCommandRetry);
  }
  if (!problem_.empty()) co_return Failure{problem_};
  co_return last_look_.value_or(Failure{"it has yet to answer"});
}

Task<> IscsiSession::close_link() {
  if (!link_) co_return;
  co_await link_->close();
  if (link_->left_changes_behind()) late_writes_until_ = scheduler_.now() + kLateWriteWait;
  probe_.reset();
  link_.reset();
}

// Commands are cut to size before they wait for a link, so the limits are ones that any target takes.
void IscsiSession::presume(const DiskInfo& disk) {
  constexpr uint64_t kModestBytes = 64 * kKiB;
  if (disk_ || disk.target_lun != target_lun_of(options_.login.url)) return;
  disk_ = {.info = disk,
           .max_fill_bytes = kModestBytes,
           .max_transfer_bytes = kModestBytes,
           .max_discard_bytes =
               std::max(kModestBytes, uint64_t{disk.discard_granularity_sectors} * disk.sector_bytes)};
  log_.warning("volume {}: until its origin answers, it serves what the disk tier has", options_.volume);
  owner_.on_disk_changed();
}

bool IscsiSession::accept_other_disk(Accepted as) {
  // Unflushed writes are made for one size of sector.
  if (!other_disk_ || (as == Accepted::kSameDisk && other_disk_->sector_bytes != disk_->info.sector_bytes))
    return false;
  accepted_ = other_disk_;
  accepted_as_ = as;
  return true;
}

std::string IscsiSession::adopt(const RemoteDisk& found) {
  const std::optional<DiskInfo> before = disk_ ? std::optional(disk_->info) : std::nullopt;
  if (before && !found.info.is_same_disk(*before)) {
    if (!std::exchange(other_disk_, found.info)) owner_.on_contents_unknown();
    if (!accepted_ || !found.info.is_same_disk(*accepted_)) {
      return fmt::format(
          "it is not the disk that it was, so the volume is offline; put that back, or take this one with "
          "'splayctl volume accept {}', and with --same-disk if only its serial number has changed",
          options_.volume);
    }
    if (accepted_as_ == Accepted::kAnotherDisk) owner_.on_other_disk_accepted();
    fence_ = Fence::kUnknown;
    fence_probes_ = 0;
  }
  disk_ = found;
  other_disk_ = accepted_ = std::nullopt;
  if (before == found.info) return {};
  if (before) log_disk_change(log_, options_.volume, *before, found.info);
  if (before && found.info.bytes < before->bytes) {
    abort_waiting();
    owner_.on_shrunk();
  }
  owner_.on_disk_changed();
  return {};
}

Duration IscsiSession::silence_limit() const {
  return std::clamp<Duration>(options_.timeout / 2, 1s, kSilenceLimit);
}

Task<> IscsiSession::watch_link() {
  IscsiLink& link = *link_;
  Time pinged = scheduler_.now();
  Time looked = pinged;
  Gate pinging(scheduler_);
  const FencingLease* fencing_lease = options_.fencing_lease;
  const Duration tick =
      std::min(kLookInterval, fencing_lease != nullptr ? fencing_lease->interval() : kLookInterval) / 2;
  while (!link.lost()) {
    if (turns_.check_silence()) changed_.notify();
    const Time now = scheduler_.now();
    const bool confirm =
        fencing_lease != nullptr && now >= std::max(answered_, pinged) + fencing_lease->interval();
    const bool look = rescan_wanted_ || now >= looked + kLookInterval;
    if (pinging.empty() && (confirm || look)) {
      pinged = now;
      pinging.spawn(ping(link));
      if (look) looked = now;
      if (look) pinging.spawn(look_again(link));
    } else if (!pinging.empty() && now >= std::max(pinged, link.last_input()) + silence_limit()) {
      link.drop(fmt::format("it has been silent for {}", format_duration(silence_limit())));
    } else {
      co_await link.wait_for_loss(now + tick);
    }
  }
  co_await pinging.drained();
}

Task<> IscsiSession::probe_fence(io::Address address) {
  ++fence_probes_;
  fence_probe_.emplace(loop_, options_.login);
  fence_ = co_await fence_probe_->run(address);
  fence_probe_.reset();
  if (fence_ != Fence::kNone) co_return;
  log_.info(
      "volume {}: the origin lets an old session live beside a new one, so only a wait of {} guards against "
      "a "
      "late write; tgt ends the old session if CHAP is on",
      options_.volume, format_duration(kLateWriteWait));
}

Task<> IscsiSession::pause_until(Time time) {
  while (!stopping_ && scheduler_.now() < time) co_await changed_.wait_until(time);
}

// One line for each change of state, however often an attempt is repeated.
void IscsiSession::report(std::string problem) {
  attempted_ = true;
  changed_.notify();
  if (problem == problem_) return;
  problem_ = std::move(problem);
  const std::string url = options_.login.url.text();
  if (problem_.empty()) {
    log_.info("volume {}: origin {} is online: {} in sectors of {} bytes", options_.volume, url,
              format_size(disk_->info.bytes), disk_->info.sector_bytes);
  } else {
    log_.error("volume {}: origin {}: {} (retrying)", options_.volume, url, problem_);
  }
}

}  // namespace splaygate::origin
