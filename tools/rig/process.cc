#include "tools/rig/process.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include <csignal>
#include <filesystem>
#include <fstream>
#include <thread>

#include "base/extent.h"
#include "base/text.h"
#include "tools/rig/files.h"

namespace splaygate::rig {
namespace {

constexpr size_t kChildStackBytes = 64 * kKiB;
constexpr Duration kShortestPause = std::chrono::milliseconds(5);
constexpr Duration kLongestPause = std::chrono::milliseconds(100);

// One line of a process's status, without its label. Empty if the process has ended.
std::string status_field(const std::filesystem::path& process, std::string_view label) {
  std::ifstream status(process / "status");
  for (std::string line; std::getline(status, line);) {
    if (line.starts_with(label)) return std::string(trimmed(std::string_view(line).substr(label.size())));
  }
  return {};
}

struct Child {
  int output;
  char* const* arguments;
  std::string_view failure;
};

// It runs in the parent's memory, which waits meanwhile.
[[gnu::no_sanitize_address]] int become(void* argument) {
  const Child& child = *static_cast<const Child*>(argument);
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  dup2(child.output, STDOUT_FILENO);
  dup2(child.output, STDERR_FILENO);
  execvp(child.arguments[0], child.arguments);
  return write(STDERR_FILENO, child.failure.data(), child.failure.size()) > 0 ? 127 : 126;
}

}  // namespace

Process::Process(Words command) : output_(memfd_create("output", MFD_CLOEXEC)) {
  fcntl(output_.get(), F_SETFL, O_APPEND);
  std::vector<char*> arguments;
  for (std::string& word : command) arguments.push_back(word.data());
  arguments.push_back(nullptr);
  const std::string failure = fmt::format("cannot run {}\n", command[0]);

  // fork() would copy the page tables, which takes long under ASan, and posix_spawn() has no death signal.
  std::vector<char> stack(kChildStackBytes);
  Child child{output_.get(), arguments.data(), failure};
  pid_ = clone(become, stack.data() + stack.size(), CLONE_VM | CLONE_VFORK | SIGCHLD, &child);
  if (pid_ < 0) throw std::runtime_error("cannot start a process: " + io::error_text(errno));
}

Process::~Process() {
  if (status_) return;
  kill(pid_, SIGKILL);
  waitpid(pid_, nullptr, 0);
}

void Process::signal(int number) const {
  if (!status_) kill(pid_, number);
}

std::optional<int> Process::wait(Duration patience) {
  eventually(
      [this] {
        int raw = 0;
        if (!status_ && waitpid(pid_, &raw, WNOHANG) == pid_)
          status_ = WIFEXITED(raw) ? WEXITSTATUS(raw) : 128 + WTERMSIG(raw);
        return status_.has_value();
      },
      patience);
  return status_;
}

std::string Process::output() const { return read_text(fmt::format("/proc/self/fd/{}", output_.get())); }

uint64_t Process::peak_resident_bytes() const {
  return std::stoull(status_field(fmt::format("/proc/{}", pid_), "VmHWM:")) * kKiB;
}

std::optional<uint64_t> Process::peak_resident_bytes_of(std::string_view child) const {
  std::optional<uint64_t> largest;
  for (const std::filesystem::directory_entry& process : std::filesystem::directory_iterator("/proc")) {
    if (status_field(process, "PPid:") != std::to_string(pid_) || status_field(process, "Name:") != child)
      continue;
    const std::string peak = status_field(process, "VmHWM:");
    if (!peak.empty()) largest = std::max<uint64_t>(largest.value_or(0), std::stoull(peak) * kKiB);
  }
  return largest;
}

Words Process::temporary_files() const {
  Words paths;
  for (const auto& entry : std::filesystem::directory_iterator(fmt::format("/proc/{}/fd", pid_))) {
    std::error_code closed;
    if (std::filesystem::read_symlink(entry, closed).filename().string().starts_with('#'))
      paths.push_back(entry.path());
  }
  return paths;
}

Duration Process::processor_time() const {
  clockid_t clock{};
  timespec used{};
  if (clock_getcpuclockid(pid_, &clock) != 0 || clock_gettime(clock, &used) != 0)
    throw std::runtime_error("the process has ended");
  return std::chrono::seconds(used.tv_sec) + Duration(used.tv_nsec);
}

Outcome run(Words command, Duration patience) {
  const std::string name = command[0];
  Process process(std::move(command));
  const std::optional<int> status = process.wait(patience);
  if (!status) throw std::runtime_error(fmt::format("{} did not end:\n{}", name, process.output()));
  return {*status, process.output()};
}

std::string run_checked(const Words& command) {
  Outcome outcome = run(command);
  if (outcome.status != 0)
    throw std::runtime_error(
        fmt::format("{} failed with {}:\n{}", command[0], outcome.status, outcome.output));
  return std::move(outcome.output);
}

std::string program(const std::string& name) {
  return std::filesystem::read_symlink("/proc/self/exe").replace_filename(name);
}

bool eventually(const std::function<bool()>& condition, Duration patience) {
  const Time limit = now() + patience;
  for (Time asked = now(); !condition(); asked = now()) {
    if (now() >= limit) return false;
    // One that runs a program must leave the processors to what it is waiting for.
    std::this_thread::sleep_for(std::clamp<Duration>(2 * (now() - asked), kShortestPause, kLongestPause));
  }
  return true;
}

Time now() { return Time(std::chrono::steady_clock::now().time_since_epoch()); }

}  // namespace splaygate::rig
