#include "gateway/etcd/cluster.h"

#include <fmt/format.h>

#include <boost/algorithm/string/replace.hpp>
#include <deque>
#include <map>

#include "base/text.h"
#include "gateway/etcd/json.h"

namespace splaygate::etcd {
namespace {

using namespace std::chrono_literals;

constexpr Duration kPatienceWithAnAnswer = 500ms;
constexpr Duration kPatienceWithAConnection = 2s;
constexpr Duration kPauseWithoutLeader = 250ms;
constexpr Duration kLoginTime = 5s;
// Checking a password costs etcd some 100 ms of a processor.
constexpr Duration kPauseAfterRefusedLogin = 2s;
constexpr size_t kMaxQuotedBytes = 200;

// gRPC's status codes.
constexpr int kCancelled = 1;
constexpr int kUnknown = 2;
constexpr int kDeadlineExceeded = 4;
constexpr int kPermissionDenied = 7;
constexpr int kInternal = 13;
constexpr int kUnavailable = 14;
constexpr int kUnauthenticated = 16;

bool says(const Cluster::Answer& answer, std::string_view words) {
  return answer.code != 0 && answer.failure.find(words) != std::string::npos;
}

bool wants_new_token(const Cluster::Answer& answer) {
  return answer.code == kUnauthenticated || says(answer, "user name is empty") ||
         says(answer, "revision of auth store is old") || says(answer, "revision in header is old");
}

// Whether any other member would say the same.
bool is_final(const Cluster::Answer& answer) {
  constexpr std::array kOfOneMember{0, kCancelled, kUnknown, kDeadlineExceeded, kInternal, kUnavailable};
  return answer.body || wants_new_token(answer) || std::ranges::count(kOfOneMember, answer.code) == 0;
}

std::string quotation_of(std::string_view text) {
  return printable(trimmed(text).substr(0, kMaxQuotedBytes));
}

// What answers in etcd's place may quote the request.
std::string without_secrets(std::string text, const std::string& password, const std::string& token) {
  const std::string in_json = text_of(password);
  for (const std::string& secret : {in_json.substr(1, in_json.size() - 2), password, token}) {
    if (!secret.empty()) boost::algorithm::replace_all(text, secret, "HIDDEN");
  }
  return text;
}

Cluster::Answer decode_answer(const Http::Ending& ending, const std::string& text,
                              const std::string& password, const std::string& token) {
  if (!ending.error.empty()) return {.failure = ending.error};
  // A method that streams gives each message a line, and wraps it. So too its errors, up to etcd 3.5 with
  // another name for the code.
  const auto json =
      std::make_shared<const Json>(Json::parse(text.substr(0, text.find('\n')), nullptr, false));
  const Json& result = json->contains("result") ? member_of(*json, "result") : *json;
  if (ending.status == 200 && result.contains("header")) return {.body = {json, &result}};
  const Json& error = member_of(*json, "error").is_object() ? member_of(*json, "error") : *json;
  const Json& code = member_of(error, error.contains("grpc_code") ? "grpc_code" : "code");
  const Json& message = member_of(error, "message");
  if (code.is_number_unsigned() && message.is_string())
    return {.failure = quotation_of(message.get<std::string>()), .code = code.get<int>()};
  constexpr long kNoSuchPage = 404;
  const char* remedy =
      ending.status == kNoSuchPage
          ? "; check that this is the client URL of etcd 3.4 or later, and if that is started "
            "with --config-file, put 'enable-grpc-gateway: true' in the file"
          : "";
  return {.failure = fmt::format("not an answer of etcd's v3 JSON API: HTTP status {}: {}{}", ending.status,
                                 quotation_of(without_secrets(text, password, token)), remedy)};
}

std::string remedy_for(const Cluster::Answer& answer, const Options& options) {
  if (wants_new_token(answer) && options.login.user.empty()) return "; it needs chain.etcd_auth";
  if (answer.code == kPermissionDenied)
    return "; the user needs a role that may read and write the prefix " + options.prefix;
  if (says(answer, "database space exceeded"))
    return "; compact and defragment etcd, and run 'etcdctl alarm disarm'";
  return {};
}

}  // namespace

// One request's way through the members.
class Cluster::Round {
 public:
  Round(Cluster& cluster, std::string method, Http::Request request, Time deadline)
      : progress(cluster.scheduler_),
        cluster_(cluster),
        urls_(cluster.options_.urls),
        method_(std::move(method)),
        request_(std::move(request)),
        deadline_(deadline),
        first_(cluster.preferred_) {}

  // Empty while there is something to wait for.
  std::optional<Answer> advance(Time now) {
    for (bool asked = true; asked;) {
      if (std::optional<Answer> answer = take_endings(now)) return answer;
      asked = now < deadline_ && (ask_again(now) || (now >= next_member_ && ask_next(now)));
    }
    if (now < deadline_ && !(open_.empty() && again_.empty())) return std::nullopt;
    while (!open_.empty()) give_up(open_.begin()->first, "no answer in time");
    return failure();
  }
  Time next_step() const {
    return std::min({next_member_, deadline_, again_.empty() ? kNever : again_.front().first});
  }

  Signal progress;

 private:
  std::optional<Answer> take_endings(Time now) {
    for (auto at = open_.begin(); at != open_.end();) {
      const size_t member = at->first;
      Http::Transfer& transfer = (at++)->second;
      const std::optional<Http::Ending> ending = transfer.ending();
      if (!ending) continue;
      Answer answer =
          decode_answer(*ending, transfer.take_all(), cluster_.options_.login.password, request_.token);
      if (is_final(answer)) {
        cluster_.preferred_ = member;
        if (!answer.body) answer.failure = fmt::format("etcd at {}: {}", urls_[member], answer.failure);
        return answer;
      }
      give_up(member, answer.failure);
      if (request_.at_most_once && sent_) return failure();
      // The members are electing a leader, which takes a second or two.
      if (answer.code == kUnavailable) again_.emplace_back(now + kPauseWithoutLeader, member);
      next_member_ = now;
    }
    return std::nullopt;
  }

  bool ask_next(Time now) {
    next_member_ = kNever;
    if (asked_ == urls_.size()) return false;
    if (request_.at_most_once && !open_.empty()) {
      if (!open_.begin()->second.recall()) return false;
      give_up(open_.begin()->first, "no connection in time");
    }
    const Duration share = (deadline_ - now) / static_cast<int>(urls_.size() - asked_);
    next_member_ =
        now + std::min(share, request_.at_most_once ? kPatienceWithAConnection : kPatienceWithAnAnswer);
    open((first_ + asked_++) % urls_.size());
    return true;
  }

  bool ask_again(Time now) {
    if (again_.empty() || now < again_.front().first) return false;
    open(again_.front().second);
    again_.pop_front();
    return true;
  }

  void open(size_t member) {
    Http::Request request = request_;
    request.url = fmt::format("{}/v3/{}", urls_[member], method_);
    open_.try_emplace(member, cluster_.http_, std::move(request), progress);
  }

  void give_up(size_t member, const std::string& why) {
    if (!open_.at(member).recall()) sent_ = true;
    open_.erase(member);
    failures_.try_emplace(member, fmt::format("{}: {}", urls_[member], why));
    if (cluster_.preferred_ == member) cluster_.preferred_ = (member + 1) % urls_.size();
  }

  Answer failure() const {
    std::string text;
    for (const auto& [member, why] : failures_) text += (text.empty() ? "etcd at " : "; at ") + why;
    return {.failure = text.empty() ? "there was no time to ask etcd" : text, .may_have_acted = sent_};
  }

  Cluster& cluster_;
  const std::vector<std::string>& urls_;
  const std::string method_;
  const Http::Request request_;
  const Time deadline_;
  const size_t first_;
  size_t asked_ = 0;
  Time next_member_{};
  bool sent_ = false;                       // to a member that was given up
  std::map<size_t, std::string> failures_;  // each member's first
  std::deque<std::pair<Time, size_t>> again_;
  std::map<size_t, Http::Transfer> open_;
};

Cluster::Cluster(io::Loop& loop, Options options)
    : scheduler_(loop.scheduler()),
      options_(std::move(options)),
      http_(loop, options_.tls),
      login_(scheduler_),
      login_ended_(scheduler_) {}

Task<> Cluster::stop() {
  co_await http_.stop();
  co_await login_.drained();
}

Task<Cluster::Answer> Cluster::call(std::string method, std::string body, Kind kind, Time deadline) {
  const bool logs_in = !options_.login.user.empty();
  Http::Request request{.url = {}, .body = std::move(body), .at_most_once = kind == Kind::kOnce};
  for (bool renewed = false;; renewed = true) {
    if (logs_in && !token_) {
      co_await await_login(deadline);
      if (!token_)
        co_return Answer{.failure = login_failure_.empty() ? "etcd: no login in time" : login_failure_};
    }
    request.token = token_.value_or("");
    Answer answer = co_await ask(method, request, deadline);
    // etcd never answers to a token from its own future, as after a restore.
    if ((wants_new_token(answer) || answer.may_have_acted) && token_ == request.token) token_.reset();
    if (wants_new_token(answer) && logs_in && !renewed) continue;
    answer.failure += remedy_for(answer, options_);
    co_return answer;
  }
}

Task<Cluster::Answer> Cluster::ask(std::string method, Http::Request request, Time deadline) {
  ++counts_.requests;
  Round round(*this, std::move(method), std::move(request), deadline);
  while (true) {
    std::optional<Answer> answer = round.advance(scheduler_.now());
    if (answer) {
      if (!answer->body && answer->code == 0) ++counts_.unanswered;
      co_return std::move(*answer);
    }
    co_await round.progress.wait_until(round.next_step());
  }
}

Task<> Cluster::await_login(Time deadline) {
  if (login_.empty() && scheduler_.now() >= next_login_) login_.spawn(log_in());
  while (!login_.empty() && scheduler_.now() < deadline) co_await login_ended_.wait_until(deadline);
}

// It has a deadline of its own, so that callers in a hurry do not keep each other from ever having a token.
Task<> Cluster::log_in() {
  Http::Request request;
  request.body = text_of({{"name", options_.login.user}, {"password", options_.login.password}});
  const Answer answer = co_await ask("auth/authenticate", request, scheduler_.now() + kLoginTime);
  login_failure_.clear();
  if (answer.body) {
    const Json& token = member_of(*answer.body, "token");
    // It goes into a header.
    if (token.is_string() && printable(token.get<std::string>()) == token.get<std::string>()) {
      token_ = token.get<std::string>();
    } else {
      login_failure_ = fmt::format("etcd at {}: its answer to a login has no usable token", url());
    }
  } else if (says(answer, "authentication is not enabled")) {
    token_.emplace();
  } else if (answer.code != 0) {
    login_failure_ = fmt::format("{}; check chain.etcd_auth, with the user {}", answer.failure,
                                 printable(options_.login.user));
    next_login_ = scheduler_.now() + kPauseAfterRefusedLogin;
  } else {
    login_failure_ = answer.failure;
  }
  login_ended_.notify();
}

std::unique_ptr<Http::Transfer> Cluster::open_stream(const std::string& method, std::string body,
                                                     Signal& progress) {
  Http::Request request{.url = fmt::format("{}/v3/{}", url(), method),
                        .body = std::move(body),
                        .token = token_.value_or(""),
                        .endless = true};
  return std::make_unique<Http::Transfer>(http_, std::move(request), progress);
}

}  // namespace splaygate::etcd
