#include "gateway/layout/helpers.h"

#include <array>

#include "base/text.h"
#include "gateway/layout/helper_session.h"

namespace splaygate::layout {

struct HelperPool {
  // Retires the least recently used if the pool is full. False if that was used within `spare`.
  bool make_room(Duration spare) {
    if (running.size() < limits.processes) return true;
    const auto oldest = std::min_element(running.begin(), running.end(), [](const auto& a, const auto& b) {
      return a.last_used() < b.last_used();
    });
    if (oldest == running.end() || loop.scheduler().now() - oldest->last_used() < spare) return false;
    oldest->retire("was stopped to make room for another volume's; try again");
    return true;
  }

  io::Loop& loop;
  Log& log;
  std::string program;
  Limits limits;
  LinkedList<HelperSession> running{};
};

namespace {

using protocol::Kind;

// One volume's helper. It starts a process when a call needs one, and pauses after one has failed.
class VolumeHelper final : public blockcache::Layout {
 public:
  VolumeHelper(std::shared_ptr<HelperPool> pool, std::string volume, std::function<Device*()> source)
      : pool_(std::move(pool)), volume_(std::move(volume)), source_(std::move(source)) {}

  Task<Hints> hints(Question question) override {
    std::vector<Touch>& touches = question.touches;
    if (touches.size() > kMaxTouches) touches.erase(touches.begin(), touches.end() - kMaxTouches);
    Request request{Kind::kQuestion, protocol::encode(question), question.max_bytes};
    Result<Hints> answer = co_await ask<Hints>(std::move(request));
    if (!answer) co_return Hints{};
    co_return std::move(*answer);
  }

  void note_change(Extent range) override {
    if (session_ != nullptr) session_->note_change(range);
  }

  Task<Result<std::vector<Region>>> regions() override { return ask<std::vector<Region>>({Kind::kSurvey}); }

  Task<Result<Listing>> list(std::string path, uint64_t cursor) override {
    if (path.size() > protocol::kMaxPathBytes) co_return Failure{"the path is too long"};
    Request request{Kind::kWalk, protocol::encode(protocol::Walk{std::move(path), cursor})};
    co_return co_await ask<Listing>(std::move(request));
  }

  Task<> stop() override {
    is_stopped_ = true;
    if (session_ != nullptr) session_->retire("has been stopped");
    co_await gate_.drained();
    // The callers that were woken leave first.
    co_await scheduler_.yield();
  }

 private:
  using Request = HelperSession::Request;
  using OwnedSession = std::unique_ptr<HelperSession, HelperSession::Deleter>;

  template <class T>
  Task<Result<T>> ask(Request request) {
    const bool is_for_hints = request.kind == Kind::kQuestion;
    const std::optional<Failure> failure = ensure_session(is_for_hints ? limits_.displace_after : Duration{});
    if (failure) co_return *failure;
    const Time deadline = scheduler_.now() + (is_for_hints ? limits_.hints_deadline : limits_.query_deadline);
    Answer answer = co_await session_->call(std::move(request), deadline);
    if (T* value = std::get_if<T>(&answer)) co_return std::move(*value);
    co_return std::get<Failure>(answer);
  }

  std::optional<Failure> ensure_session(Duration spare_others) {
    if (is_stopped_) return Failure{"the layout helper has been stopped"};
    const Device* device = source_();
    if (device == nullptr || device->disk() == nullptr) return Failure{"the disk is not ready"};
    const DiskInfo& disk = *device->disk();
    if (session_ != nullptr) session_->check_disk(disk);
    if (session_ != nullptr && !session_->is_retired()) return std::nullopt;
    session_ = nullptr;

    if (scheduler_.now() >= paused_until_) {
      if (!pool_->make_room(spare_others)) return Failure{"all layout helpers are in use"};
      start(disk);
    }
    if (session_ != nullptr) return std::nullopt;
    const auto left = std::chrono::ceil<std::chrono::seconds>(paused_until_ - scheduler_.now());
    return Failure{fmt::format("the layout helper {}; try again in {}", problem_, format_duration(left))};
  }

  void start(const DiskInfo& disk) {
    std::array<int, 2> ends{};
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends.data()) != 0)
      return pause("cannot be started: " + io::error_text(errno));
    OwnedSession session(new HelperSession(pool_->loop, limits_, source_, disk, io::Fd(ends[0])));
    session_ = session.get();
    pool_->running.push_back(*session);
    session->start({pool_->program, "--serve", volume_}, io::Fd(ends[1]));
    gate_.spawn(own(std::move(session)));
  }

  Task<> own(OwnedSession session) {
    const Time began = scheduler_.now();
    const std::string reason = co_await session->ended();
    if (session_ == session.get()) session_ = nullptr;
    if (scheduler_.now() - began >= limits_.longest_pause) {
      next_pause_ = limits_.first_pause;
      problem_.clear();
    }
    if (!session->is_retired()) pause(reason);
    co_await session->drained();
  }

  void pause(const std::string& problem) {
    if (problem != problem_) {
      pool_->log.warning(
          "volume {}: the layout helper {}. No data is at risk, but first reads may be slower until it is "
          "started again, after a pause",
          volume_, problem);
    }
    problem_ = problem;
    paused_until_ = scheduler_.now() + next_pause_;
    next_pause_ = std::min(2 * next_pause_, limits_.longest_pause);
  }

  std::shared_ptr<HelperPool> pool_;
  Scheduler& scheduler_ = pool_->loop.scheduler();
  const Limits& limits_ = pool_->limits;
  std::string volume_;
  std::function<Device*()> source_;
  HelperSession* session_ = nullptr;  // own() has it
  std::string problem_;
  Time paused_until_{};
  Duration next_pause_ = limits_.first_pause;
  bool is_stopped_ = false;
  Gate gate_{scheduler_};
};

}  // namespace

Helpers::Helpers(io::Loop& loop, Log& log, std::string program, Limits limits)
    : pool_(new HelperPool{loop, log, std::move(program), limits}) {}

std::unique_ptr<blockcache::Layout> Helpers::open(std::string volume, std::function<Device*()> source) {
  return std::make_unique<VolumeHelper>(pool_, std::move(volume), std::move(source));
}

}  // namespace splaygate::layout
