#include "gateway/layout/child_process.h"

#include <fmt/core.h>
#include <spawn.h>
#include <sys/wait.h>

#include <array>
#include <csignal>
#include <cstring>
#include <mutex>

#include "gateway/layout/protocol.h"

namespace splaygate::layout {
namespace {

// Returns 0 or an errno.
int spawn_helper(std::vector<std::string>& command, int socket, pid_t& pid) {
  posix_spawn_file_actions_t files;
  posix_spawn_file_actions_init(&files);
  int error = posix_spawn_file_actions_adddup2(&files, socket, protocol::kSocket);
  for (int fd = 0; fd < protocol::kSocket && error == 0; ++fd) {
#ifdef SPLAYGATE_SANITIZED
    if (fd == STDERR_FILENO) continue;
#endif
    error = posix_spawn_file_actions_addclose(&files, fd);
  }
  if (error == 0) error = posix_spawn_file_actions_addclosefrom_np(&files, protocol::kSocket + 1);

  // In a group of its own, a terminal's signals reach only the daemon.
  posix_spawnattr_t attributes;
  posix_spawnattr_init(&attributes);
  sigset_t none;
  sigemptyset(&none);
  posix_spawnattr_setsigmask(&attributes, &none);
  posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETPGROUP);

  std::vector<char*> arguments(command.size() + 1);
  std::transform(command.begin(), command.end(), arguments.begin(), [](auto& word) { return word.data(); });
  std::array<char*, 1> environment{};
  if (error == 0)
    error = posix_spawn(&pid, arguments[0], &files, &attributes, arguments.data(), environment.data());
  posix_spawnattr_destroy(&attributes);
  posix_spawn_file_actions_destroy(&files);
  return error;
}

std::string describe_exit(const siginfo_t& end) {
  if (end.si_code == CLD_EXITED) {
    if (end.si_status == protocol::kExitOutOfMemory) return "reached its memory limit";
    return fmt::format("exited with status {}", end.si_status);
  }
  const char* name = sigabbrev_np(end.si_status);
  return name != nullptr ? fmt::format("was ended by SIG{}", name) : "ended";
}

}  // namespace

struct ChildProcess::Shared {
  void start_and_reap() {
    pid_t child = 0;
    error = spawn_helper(command, socket.get(), child);
    socket = {};
    if (error != 0) return;
    set_pid(child);
    // Until it is reaped, no other process can get its number.
    while (waitid(P_PID, static_cast<id_t>(child), &end, WEXITED | WNOWAIT) != 0 && errno == EINTR) continue;
    set_pid(0);
    waitpid(child, nullptr, WNOHANG);
  }

  void set_pid(pid_t child) {
    const std::scoped_lock lock(mutex);
    pid = child;
    if (is_killed && pid != 0) ::kill(pid, SIGKILL);
  }

  // The thread's, while it runs.
  std::vector<std::string> command;
  io::Fd socket;
  int error = 0;
  siginfo_t end{};

  std::mutex mutex;
  pid_t pid = 0;
  bool is_killed = false;
};

ChildProcess::ChildProcess(io::Loop& loop) : shared_(std::make_shared<Shared>()), thread_(loop) {}

Task<std::string> ChildProcess::run(std::vector<std::string> command, io::Fd socket) {
  const std::string program = command.front();
  shared_->command = std::move(command);
  shared_->socket = std::move(socket);
  std::function<void()> work = [shared = shared_] { shared->start_and_reap(); };
  const int error = co_await thread_.run(std::move(work));
  if (error == ECANCELED) co_return "does not end";
  if (error != 0) co_return "cannot be started: " + io::error_text(error);
  if (shared_->error == 0) co_return describe_exit(shared_->end);
  co_return fmt::format("cannot be started from {}: {}{}", program, io::error_text(shared_->error),
                        shared_->error == ENOENT ? "; install it there" : "");
}

void ChildProcess::kill() {
  const std::scoped_lock lock(shared_->mutex);
  shared_->is_killed = true;
  if (shared_->pid != 0) ::kill(shared_->pid, SIGKILL);
}

}  // namespace splaygate::layout
