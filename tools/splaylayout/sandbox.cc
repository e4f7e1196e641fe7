#include "tools/splaylayout/sandbox.h"

#include <fcntl.h>
#include <grp.h>
#include <linux/capability.h>
#include <seccomp.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <cstdlib>
#include <memory>
#include <system_error>

#include "base/extent.h"

namespace splaygate::layout {
namespace {

#ifdef SPLAYGATE_SANITIZED
// The sanitizers reserve terabytes, and report on standard error.
constexpr bool kIsSanitized = true;
#else
constexpr bool kIsSanitized = false;
#endif

constexpr rlim_t kAddressSpace = 256 * kMiB;
constexpr uid_t kNobody = 65534;

// The steps that follow return 0 or an errno.
int error_of(long result) { return result == 0 ? 0 : errno; }

// The daemon's protection from the kernel's search for memory is inherited, and is not meant for this
// process.
void volunteer_for_oom_killer() {
  const int fd = open("/proc/self/oom_score_adj", O_WRONLY | O_CLOEXEC);
  if (fd < 0) return;
  [[maybe_unused]] const ssize_t ignored = write(fd, "1000", 4);
  close(fd);
}

int drop_inheritance(int socket) {
  for (int fd = 0; fd < socket; ++fd) {
    if (!kIsSanitized || fd != STDERR_FILENO) close(fd);
  }
  closefrom(socket + 1);
  clearenv();
  return error_of(chdir("/"));
}

int drop_root() {
  if (getuid() != 0 && geteuid() != 0) return 0;
  if (setgroups(0, nullptr) != 0 || setresgid(kNobody, kNobody, kNobody) != 0) return errno;
  return error_of(setresuid(kNobody, kNobody, kNobody));
}

int drop_capabilities() {
  __user_cap_header_struct header{_LINUX_CAPABILITY_VERSION_3, 0};
  std::array<__user_cap_data_struct, _LINUX_CAPABILITY_U32S_3> sets{};
  if (syscall(SYS_capget, &header, sets.data()) != 0) return errno;
  // The service's own filter forbids capset, and leaves none to drop.
  if (sets[0].permitted == 0 && sets[1].permitted == 0) return 0;
  sets = {};
  return error_of(syscall(SYS_capset, &header, sets.data()));
}

// After the change of user, which resets two of these.
int restrict_process() {
  if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0 || prctl(PR_SET_DUMPABLE, 0, 0, 0, 0) != 0) return errno;
  return error_of(prctl(PR_SET_PDEATHSIG, SIGKILL, 0, 0, 0));
}

int limit_resources(int socket) {
  const std::initializer_list<std::pair<int, rlim_t>> limits{
      {RLIMIT_AS, kIsSanitized ? RLIM_INFINITY : kAddressSpace},
      {RLIMIT_CORE, 0},
      {RLIMIT_MEMLOCK, 0},
      {RLIMIT_NOFILE, socket + 1},
      {RLIMIT_NPROC, 0}};
  for (const auto& [resource, most] : limits) {
    rlimit limit{};
    if (getrlimit(resource, &limit) != 0) return errno;
    limit.rlim_cur = limit.rlim_max = std::min(limit.rlim_max, most);
    if (setrlimit(resource, &limit) != 0) return errno;
  }
  return 0;
}

int filter_system_calls(int socket) {
  const std::unique_ptr<void, void (*)(void*)> filter(seccomp_init(SCMP_ACT_ERRNO(EPERM)), seccomp_release);
  if (!filter) return ENOMEM;
  int result = seccomp_attr_set(filter.get(), SCMP_FLTATR_ACT_BADARCH, SCMP_ACT_KILL_PROCESS);
  if (result == 0) result = seccomp_attr_set(filter.get(), SCMP_FLTATR_API_SYSRAWRC, 1);
  const auto allow = [&](std::initializer_list<int> calls, std::initializer_list<scmp_arg_cmp> only_if = {}) {
    for (const int call : calls) {
      if (result != 0) return;
      result = seccomp_rule_add_array(filter.get(), SCMP_ACT_ALLOW, call,
                                      static_cast<unsigned>(only_if.size()), only_if.begin());
    }
  };
  const auto is = [](unsigned argument, int value) {
    return scmp_arg_cmp{argument, SCMP_CMP_EQ, static_cast<scmp_datum_t>(value), 0};
  };

  allow({SCMP_SYS(recvfrom), SCMP_SYS(sendto)}, {is(0, socket)});
  allow({SCMP_SYS(poll), SCMP_SYS(ppoll), SCMP_SYS(restart_syscall)});
  allow({SCMP_SYS(brk), SCMP_SYS(munmap), SCMP_SYS(mremap)});
  allow({SCMP_SYS(mmap), SCMP_SYS(mprotect)}, {{2, SCMP_CMP_MASKED_EQ, PROT_EXEC, 0}});
  allow({SCMP_SYS(madvise)}, {is(2, MADV_DONTNEED)});
  allow({SCMP_SYS(clock_gettime), SCMP_SYS(gettimeofday), SCMP_SYS(time), SCMP_SYS(getrandom)});
  // libblkid reads only from a descriptor, and is given a file in memory.
  allow({SCMP_SYS(memfd_create), SCMP_SYS(ftruncate), SCMP_SYS(pwrite64), SCMP_SYS(pread64), SCMP_SYS(read),
         SCMP_SYS(lseek), SCMP_SYS(fstat), SCMP_SYS(close)});
  allow({SCMP_SYS(newfstatat)}, {is(3, AT_EMPTY_PATH)});
  // For exit(), abort() and the C++ library's one-time initialisation.
  allow({SCMP_SYS(exit), SCMP_SYS(exit_group), SCMP_SYS(getpid), SCMP_SYS(gettid), SCMP_SYS(rt_sigprocmask),
         SCMP_SYS(rt_sigreturn), SCMP_SYS(futex)});
  allow({SCMP_SYS(tgkill)}, {is(0, getpid())});
  if (kIsSanitized) {
    allow({SCMP_SYS(madvise), SCMP_SYS(sigaltstack), SCMP_SYS(sched_yield)});
    allow({SCMP_SYS(write)}, {is(0, STDERR_FILENO)});
  }
  return -(result != 0 ? result : seccomp_load(filter.get()));
}

}  // namespace

std::optional<Failure> enter_sandbox(int socket) {
  const auto cannot = [](const std::string& what, int error) {
    return Failure{"cannot " + what + ": " + std::generic_category().message(error)};
  };
  volunteer_for_oom_killer();
  if (const int error = drop_inheritance(socket)) return cannot("leave the daemon's folder", error);
  if (const int error = drop_root())
    return Failure{cannot("give up root", error).reason + "; run the daemon as another user"};
  if (const int error = drop_capabilities()) return cannot("give up capabilities", error);
  if (const int error = restrict_process()) return cannot("give up privileges", error);
  if (const int error = limit_resources(socket)) return cannot("limit its resources", error);
  if (const int error = filter_system_calls(socket))
    return Failure{cannot("install a seccomp filter", error).reason + "; allow the system call seccomp"};
  return std::nullopt;
}

}  // namespace splaygate::layout
