#include <fcntl.h>
#include <gtest/gtest.h>
#include <seccomp.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/wait.h>

#include <csignal>
#include <thread>

#include "gateway/io/fd.h"
#include "tools/rig/process.h"
#include "tools/splaylayout/daemon_link.h"
#include "tools/splaylayout/sandbox.h"
#include "tools/splaylayout/server.h"

namespace splaygate::layout {
namespace {

class HelperSandbox : public testing::Test {
 protected:
  // Runs `body` in a child that has the other end of `socket` where the helper does.
  void fork_child(const std::function<void()>& body) {
    std::array<int, 2> ends{};
    ASSERT_EQ(socketpair(AF_UNIX, SOCK_STREAM, 0, ends.data()), 0);
    socket = io::Fd(ends[0]);
    const io::Fd theirs(ends[1]);
    child = fork();
    ASSERT_GE(child, 0);
    if (child != 0) return;
    dup2(theirs.get(), protocol::kSocket);
    body();
    _exit(0);
  }

  std::string words_of_child() const {
    const auto message = DaemonLink(socket.get()).receive();
    if (!message || message->kind != protocol::Kind::kRefusal) return "nothing";
    return protocol::decode<std::string>(message->body).value();
  }
  static void say(const std::string& words) {
    DaemonLink(protocol::kSocket).send(protocol::Kind::kRefusal, protocol::encode(words));
  }

  void greet(uint64_t version) const {
    DaemonLink(socket.get())
        .send(protocol::Kind::kHello, protocol::encode(protocol::Hello{version, kMiB, 512}));
  }

  int reap() {
    int status = 0;
    waitpid(std::exchange(child, 0), &status, 0);
    return status;
  }

  void TearDown() override {
    if (child <= 0) return;
    kill(child, SIGKILL);
    reap();
  }

  io::Fd socket;
  pid_t child = 0;
};

TEST_F(HelperSandbox, ItRefusesFilesSocketsProgramsAndSignals) {
  fork_child([] {
    const pid_t parent = getppid();
    const int inherited = open("/dev/null", O_RDONLY);
    std::string allowed = enter_sandbox(protocol::kSocket).value_or(Failure{}).reason;
    const auto check = [&](const char* what, bool failed, int error = EPERM) {
      if (!failed || errno != error) allowed.append(what).append(" ");
    };
    check("open", open("/dev/null", O_RDONLY) < 0);
    check("socket", ::socket(AF_UNIX, SOCK_STREAM, 0) < 0);
    check("exec", execl("/bin/true", "true", nullptr) < 0);
    check("fork", _Fork() < 0);
    check("kill", kill(parent, 0) < 0);
    check("tgkill", tgkill(parent, parent, 0) < 0);
    check("code", mmap(nullptr, 4096, PROT_EXEC, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) == MAP_FAILED);
    check("descriptor", lseek(inherited, 0, SEEK_SET) < 0, EBADF);
#ifndef SPLAYGATE_SANITIZED
    check("memory", mmap(nullptr, 256 * kMiB, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) == MAP_FAILED,
          ENOMEM);
#endif
    if (environ != nullptr) allowed += "environment";
    say(allowed);
  });
  EXPECT_EQ(words_of_child(), "");
}

TEST_F(HelperSandbox, ItDiesWithTheThreadThatStartedIt) {
  std::thread([&] {
    fork_child([] {
      say(enter_sandbox(protocol::kSocket).value_or(Failure{}).reason);
      DaemonLink(protocol::kSocket).wait(30'000);
    });
    EXPECT_EQ(words_of_child(), "");
  }).join();
  EXPECT_EQ(WTERMSIG(reap()), SIGKILL);
}

TEST_F(HelperSandbox, WithoutItTheHelperRefusesToRun) {
  fork_child([] {
    scmp_filter_ctx filter = seccomp_init(SCMP_ACT_ALLOW);
    seccomp_rule_add(filter, SCMP_ACT_ERRNO(EPERM), SCMP_SYS(seccomp), 0);
    seccomp_load(filter);
    _exit(serve_daemon(protocol::kSocket) ? 0 : 1);
  });
  greet(protocol::kVersion);
  ASSERT_NE(words_of_child().find("cannot install a seccomp filter"), std::string::npos);
  EXPECT_EQ(WEXITSTATUS(reap()), 1);
}

TEST_F(HelperSandbox, TheHelperRefusesADaemonOfAnotherVersion) {
  fork_child([] { serve_daemon(protocol::kSocket); });
  greet(protocol::kVersion + 1);
  EXPECT_NE(words_of_child().find("restart the daemon"), std::string::npos);
}

TEST(HelperProgram, RunByHandItSaysWhatItIsFor) {
  const std::string program = rig::program("splaylayout");
  const rig::Outcome bare = rig::run({program});
  EXPECT_EQ(bare.status, 2);
  EXPECT_NE(bare.output.find("The daemon starts it"), std::string::npos);
  EXPECT_EQ(rig::run_checked({program, "--help"}), bare.output);
  EXPECT_EQ(rig::run_checked({program, "--version"}), "splaylayout " SPLAYGATE_VERSION "\n");
}

}  // namespace
}  // namespace splaygate::layout
