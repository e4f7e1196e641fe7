#include "gateway/origin/iscsi_session.h"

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
constexpr Duration kBusyRetry = 20ms;
// After this, the initiator is told, and retries as it sees fit.
constexpr Duration kBusyPatience = 2s;
constexpr Duration kPingAfter = 2s;
constexpr Duration kSilenceLimit = 15s;
constexpr Duration kErrorLineInterval = 1s;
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
      changed_(scheduler_),
      gate_(scheduler_) {}

Task<> IscsiSession::start() {
  gate_.spawn(supervise());
  const Time limit = scheduler_.now() + kStartPatience;
  while (!attempted_ && !stopping_ && scheduler_.now() < limit) co_await changed_.wait_until(limit);
}

Task<> IscsiSession::stop() {
  stopping_ = true;
  changed_.notify();
  resolver_.cancel();
  if (fence_probe_) fence_probe_->cancel();
  if (const std::shared_ptr<IscsiLink> link = link_) {
    if (ready()) co_await link->log_out(scheduler_.now() + kLogoutTime);
    link->drop("stopping");
  }
  co_await gate_.drained();
}

Task<Status> IscsiSession::execute(IscsiLink::Request request, Time deadline) {
  while (!stopping_ && scheduler_.now() < deadline) {
    if (disk() == nullptr) co_return Status::kNotReady;
    if (!ready()) {
      co_await changed_.wait_until(deadline);
      continue;
    }
    const Status status = co_await execute_now(request, deadline);
    if (status != Status::kUnreachable) co_return status;
  }
  co_return Status::kUnreachable;
}

Task<Status> IscsiSession::execute_now(IscsiLink::Request request, Time deadline) {
  const std::shared_ptr<IscsiLink> link = link_;
  const Time patient_until = std::min(deadline, scheduler_.now() + kBusyPatience);
  while (scheduler_.now() < deadline) {
    // A missed deadline costs the link, so a command that has waited long is still given a fair time.
    const Time sent = scheduler_.now();
    const IscsiLink::Answer answer =
        co_await link->execute(request, std::max(deadline, sent + silence_limit()));
    note_answer(answer, sent);
    const Verdict verdict = verdict_on(answer);
    // An answer just behind one that lost the link may come from a disk that was reset in between.
    if (verdict == Verdict::kReconnect || link->lost()) {
      link->drop("it reports " + answer.text());
      break;
    }
    if (verdict != Verdict::kFinal) {
      co_await scheduler_.sleep(kBusyRetry);
      if (verdict == Verdict::kBusy && scheduler_.now() >= patient_until) co_return Status::kOriginBusy;
      continue;
    }
    const Status status = status_of(request, answer);
    if (status != Status::kOk && status != Status::kUnsupported && scheduler_.now() >= next_error_line_) {
      next_error_line_ = scheduler_.now() + kErrorLineInterval;
      log_.error("volume {}: the origin failed the command {} with {}", options_.volume,
                 hex(request.cdb.bytes().first(scsi::cdb_length(request.cdb))), answer.text());
    }
    co_return status;
  }
  co_return Status::kUnreachable;
}

Task<> IscsiSession::supervise() {
  Duration retry = kFirstRetry;
  while (!stopping_) {
    std::string problem = co_await establish();
    const Time established = scheduler_.now();
    if (problem.empty()) {
      ready_ = true;
      report({});
      if (fence_ == Fence::kUnknown && fence_probes_ < kMaxFenceProbes && !probing_fence_ && !stopping_)
        gate_.spawn(probe_fence(link_->address()));
      co_await watch_link();
      ready_ = false;
      problem = link_->loss();
    }
    if (!stopping_) report(std::move(problem));
    co_await close_link();
    retry = scheduler_.now() - established > kSlowestRetry ? kFirstRetry : std::min(2 * retry, kSlowestRetry);
    co_await pause_until(scheduler_.now() + retry);
  }
}

// Yields what went wrong, or nothing once the link is fit for commands.
Task<std::string> IscsiSession::establish() {
  std::string problem = co_await ask_warrant();
  if (!problem.empty()) co_return problem;
  problem = co_await log_in(scheduler_.now() + kLoginTime);
  // RFC 7143 has names in lower case, but some targets have capitals and insist on them.
  const std::string as_given = options_.login.url.target;
  if (problem.find("Target not found") != std::string::npos && lower_case(as_given) != as_given) {
    options_.login.url.target = lower_case(as_given);
    problem = co_await log_in(scheduler_.now() + kLoginTime);
    if (!problem.empty()) options_.login.url.target = as_given;
  }
  // This login may have come after a successor's, and so have ended its session instead.
  if (problem.empty()) problem = co_await ask_warrant();
  if (!problem.empty()) co_return problem;

  const IscsiUrl& url = options_.login.url;
  std::string fallback_name = fmt::format("{}/{}", url.target, url.lun);
  const Result<RemoteDisk> found =
      co_await probe_lun(scheduler_, *link_, std::move(fallback_name), scheduler_.now() + kLoginTime);
  if (!found) co_return found.reason();
  problem = adopt(*found);
  if (!problem.empty()) co_return problem;

  co_await pause_until(late_writes_until_);
  co_await owner_.restore();
  co_return link_->loss();
}

Task<std::string> IscsiSession::log_in(Time deadline) {
  std::string problem = "stopping";
  std::optional<io::Endpoint> portal = options_.login.url.portal;
  for (int hops = 0; portal && hops <= kMaxRedirects && !stopping_; ++hops) {
    const Result<std::vector<io::Address>> addresses = co_await resolver_.resolve(*portal);
    if (!addresses) co_return addresses.reason();
    portal.reset();
    for (size_t i = 0; i < addresses->size() && !portal; ++i) {
      co_await close_link();
      if (stopping_) break;
      link_ = std::make_shared<IscsiLink>(loop_, options_.login);
      // An address that swallows packets leaves time for the others.
      const Duration share = (deadline - scheduler_.now()) / static_cast<int>(addresses->size() - i);
      const bool logged_in = co_await link_->log_in((*addresses)[i], scheduler_.now() + share);
      if (logged_in) co_return std::string();
      problem = link_->loss();
      portal = link_->redirect();
    }
  }
  co_return problem;
}

Task<std::string> IscsiSession::ask_warrant() const {
  std::string obstacle;
  if (options_.warrant != nullptr) obstacle = co_await options_.warrant->check();
  co_return stopping_ ? "stopping" : obstacle;
}

void IscsiSession::note_answer(const IscsiLink::Answer& answer, Time sent) {
  if (options_.warrant == nullptr || answer.lost || verdict_on(answer) != Verdict::kFinal) return;
  answered_ = std::max(answered_, sent);
  options_.warrant->on_answered(sent);
}

Task<> IscsiSession::ping(IscsiLink& link) {
  const IscsiLink::Request request = ping_request();
  const Time sent = scheduler_.now();
  const IscsiLink::Answer answer = co_await link.execute(request, kNever);
  note_answer(answer, sent);
  if (verdict_on(answer) == Verdict::kReconnect) link.drop("it reports " + answer.text());
}

Task<> IscsiSession::close_link() {
  if (!link_) co_return;
  co_await link_->close();
  if (link_->left_changes_behind()) late_writes_until_ = scheduler_.now() + kLateWriteWait;
  link_.reset();
}

bool IscsiSession::accept_other_disk() {
  accepted_ = other_disk_;
  return accepted_.has_value();
}

std::string IscsiSession::adopt(const RemoteDisk& found) {
  if (disk_ && !found.info.is_same_disk(disk_->info)) {
    if (!std::exchange(other_disk_, found.info)) owner_.on_range_gone(kWholeVolume);
    if (!accepted_ || !found.info.is_same_disk(*accepted_)) {
      return fmt::format(
          "it is not the disk that it was, so the volume is offline; put that back, or take this one with "
          "'splayctl volume accept {}'",
          options_.volume);
    }
    owner_.on_other_disk_accepted();
    fence_ = Fence::kUnknown;
    fence_probes_ = 0;
  }
  if (disk_ && found.info.bytes < disk_->info.bytes)
    owner_.on_range_gone(kWholeVolume.from(found.info.bytes));
  disk_ = found;
  other_disk_ = accepted_ = std::nullopt;
  return {};
}

Duration IscsiSession::silence_limit() const {
  return std::clamp<Duration>(options_.timeout / 2, 1s, kSilenceLimit);
}

Task<> IscsiSession::watch_link() {
  IscsiLink& link = *link_;
  Time pinged = scheduler_.now();
  Gate pinging(scheduler_);
  const Warrant* warrant = options_.warrant;
  const Duration tick = std::min(kPingAfter, warrant != nullptr ? warrant->interval() : kPingAfter) / 2;
  while (!link.lost()) {
    const Time now = scheduler_.now();
    const bool wanted = warrant != nullptr && now >= std::max(answered_, pinged) + warrant->interval();
    if (pinging.empty() && (wanted || now >= link.last_input() + kPingAfter)) {
      pinged = now;
      pinging.spawn(ping(link));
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
  probing_fence_ = true;
  fence_probe_.emplace(loop_, options_.login);
  fence_ = co_await fence_probe_->run(address);
  probing_fence_ = false;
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
