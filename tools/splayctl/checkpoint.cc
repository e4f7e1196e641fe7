#include "tools/splayctl/checkpoint.h"

#include <sys/prctl.h>
#include <sys/wait.h>

#include <cmath>
#include <csignal>
#include <random>
#include <set>
#include <thread>

#include "gateway/io/fd.h"
#include "tools/splayctl/cells.h"
#include "tools/splayctl/command_line.h"
#include "tools/splayctl/progress_bar.h"

namespace splaygate::ctl {
namespace {

using CheckpointClock = std::chrono::steady_clock;

constexpr Duration kDefaultCheckpointTime = std::chrono::minutes(10);
constexpr Duration kRenewalInterval = std::chrono::milliseconds(500);
constexpr Duration kCommandPoll = std::chrono::milliseconds(5);
constexpr Duration kCommandGraceTime = std::chrono::seconds(5);
constexpr std::chrono::seconds kStepPatience(20);

// The holds of one checkpoint, which end with it.
class Checkpoint : Immovable {
 public:
  explicit Checkpoint(const Call& call)
      : socket_(call.socket()),
        request_{{"verb", call.verb},
                 {"volumes", call.repeated},
                 {"checkpoint", uint64_t{std::random_device()()} + 1}} {}
  ~Checkpoint() {
    try {
      if (!is_released_) release();
    } catch (const std::exception&) {
      // They lapse by themselves.
    }
  }

  Json take(const char* step) {
    request_["step"] = step;
    return ask_daemon(socket_, request_, kStepPatience);
  }
  void release() {
    is_released_ = true;
    take("release");
  }

 private:
  std::string socket_;
  Json request_;
  bool is_released_ = false;
};

// It is told to end when this process does, or gives up on it: what it does from then on would be of no use.
class ChildProcess : Immovable {
 public:
  ChildProcess(std::vector<std::string> words, bool may_use_stdout) {
    std::vector<char*> arguments;
    arguments.reserve(words.size() + 1);
    for (std::string& word : words) arguments.push_back(word.data());
    arguments.push_back(nullptr);
    const pid_t parent = getpid();
    pid_ = fork();
    if (pid_ < 0) throw std::runtime_error("cannot start the command: " + io::error_text(errno));
    if (pid_ > 0) return;
    prctl(PR_SET_PDEATHSIG, SIGTERM);
    if (!may_use_stdout) dup2(STDERR_FILENO, STDOUT_FILENO);
    if (getppid() == parent) execvp(arguments.front(), arguments.data());
    fmt::print(stderr, "splayctl: cannot run {}: {}\n", words.front(), io::error_text(errno));
    _exit(127);
  }
  ~ChildProcess() {
    if (status_) return;
    kill(pid_, SIGTERM);
    if (ends_within(kCommandGraceTime)) return;
    kill(pid_, SIGKILL);
    ends_within(kCommandGraceTime);
  }

  bool ends_within(Duration time) {
    for (const auto until = CheckpointClock::now() + time; !status_;
         std::this_thread::sleep_for(kCommandPoll)) {
      if (int status = 0; waitpid(pid_, &status, WNOHANG) == pid_) status_ = status;
      if (status_ || CheckpointClock::now() >= until) break;
    }
    return status_.has_value();
  }
  // Once it has ended. Empty if it has succeeded.
  std::string failure() const {
    const int status = status_.value_or(0);
    if (WIFSIGNALED(status)) return fmt::format("was ended by signal {}", WTERMSIG(status));
    return WEXITSTATUS(status) == 0 ? "" : fmt::format("failed with status {}", WEXITSTATUS(status));
  }

 private:
  pid_t pid_ = 0;
  std::optional<int> status_;
};

double seconds_since(CheckpointClock::time_point start) {
  return std::round(seconds_of(CheckpointClock::now() - start) * 10) / 10;
}

}  // namespace

Json take_checkpoint(const Call& call) {
  if (std::set(call.repeated.begin(), call.repeated.end()).size() < call.repeated.size())
    throw UsageError("a volume is named twice");
  const Duration timeout = call.interval("--timeout").value_or(kDefaultCheckpointTime);
  const auto start = CheckpointClock::now();
  const auto check_time = [&](const std::string& state) {
    if (CheckpointClock::now() - start < timeout) return;
    throw std::runtime_error(fmt::format("the checkpoint has failed: after {}, {}. --timeout gives it longer",
                                         format_duration(timeout), state));
  };
  const auto because = [](const Json& step) {
    return step.at("problem").is_null() ? "" : fmt::format(" ({})", cell(step.at("problem")));
  };

  // SIGCHLD may have been left ignored, and then no child can be waited for.
  static_cast<void>(std::signal(SIGCHLD, SIG_DFL));
  Checkpoint checkpoint(call);
  checkpoint.take("begin");
  Json step = checkpoint.take("drain");
  const auto destaged_before = step.at("destaged_bytes").get<uint64_t>();
  for (const ProgressBar bar(step.at("dirty_bytes")); step.at("done") == false;
       step = checkpoint.take("drain")) {
    bar.show(step.at("destaged_bytes").get<uint64_t>() - destaged_before);
    check_time(fmt::format("{} are still dirty{}", size_cell(step.at("dirty_bytes")), because(step)));
  }
  for (step = checkpoint.take("freeze"); step.at("done") == false; step = checkpoint.take("renew"))
    check_time("the origin is not flushed" + because(step));
  const double drain_seconds = seconds_since(start);

  const auto command_start = CheckpointClock::now();
  ChildProcess command(call.command, !call.has("--json"));
  try {
    while (!command.ends_within(kRenewalInterval)) {
      check_time("the command is still running");
      checkpoint.take("renew");
    }
    checkpoint.release();
  } catch (const std::runtime_error& error) {
    throw std::runtime_error(fmt::format(
        "{}. The origin may have changed under the command, so do not use what that has made", error.what()));
  }
  if (!command.failure().empty()) throw std::runtime_error("the command " + command.failure());
  return {{"volumes", call.repeated},
          {"drain_seconds", drain_seconds},
          {"command_seconds", seconds_since(command_start)}};
}

}  // namespace splaygate::ctl
