#include <poll.h>
#include <sys/socket.h>
#include <sys/un.h>

#include <csignal>

#include "tests/system/fixture.h"

namespace splaygate::test {
namespace {

// systemd's end of NOTIFY_SOCKET. A name that begins with '@' is abstract.
class NotifySocket {
 public:
  explicit NotifySocket(const std::string& name) : fd_(socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0)) {
    sockaddr_un address{.sun_family = AF_UNIX, .sun_path = {}};
    name.copy(address.sun_path, sizeof address.sun_path);
    if (name[0] == '@') address.sun_path[0] = '\0';
    const auto length = static_cast<socklen_t>(offsetof(sockaddr_un, sun_path) + name.size());
    if (bind(fd_.get(), reinterpret_cast<sockaddr*>(&address), length) != 0)
      throw std::runtime_error("cannot bind " + name);
  }

  // Empty if none is waiting.
  std::string take() const {
    std::array<char, 256> text{};
    const ssize_t count = recv(fd_.get(), text.data(), text.size(), MSG_DONTWAIT);
    return {text.data(), static_cast<size_t>(std::max<ssize_t>(count, 0))};
  }
  std::string await() const {
    std::string message;
    rig::eventually([&] { return !(message = take()).empty(); });
    return message;
  }

 private:
  io::Fd fd_;
};

class ServiceManager : public testing::Test {
 protected:
  void launch(rig::Words environment, const std::string& origin) {
    const std::string file = scratch.text_file(
        "splaygate.yaml", fmt::format("listen: {}\nadmin_socket: admin.sock\nstate_dir: state\n{}",
                                      port.address(), rig::Gateway::one_volume(origin, kMiB)));
    environment.insert(environment.begin(), "env");
    environment.insert(environment.end(), {rig::program("splaygate"), "--config", file});
    daemon.emplace(environment);
  }
  void stop() {
    daemon->signal(SIGTERM);
    EXPECT_EQ(daemon->wait(30s), 0) << daemon->output();
  }

  rig::Scratch scratch;
  rig::Port port;
  std::string disk = scratch.sparse_file("disk", kMiB);
  std::string path = scratch.path("notify");
  std::optional<rig::Process> daemon;
};

TEST_F(ServiceManager, HearsReadyOnlyOnceThePortServes) {
  const NotifySocket systemd(path);
  const rig::Port origin_port;
  io::Fd origin = rig::listen_on(origin_port.number());
  launch({"NOTIFY_SOCKET=" + path}, fmt::format("iscsi://{}/iqn.2026-12.test:mute/0", origin_port.address()));

  // For a few seconds the daemon lets no initiator in, while its first login is unanswered. On a slow machine
  // those may be over.
  pollfd login{origin.get(), POLLIN, 0};
  ASSERT_EQ(poll(&login, 1, 30'000), 1) << daemon->output();
  const std::string early = systemd.take();
  if (!early.empty()) {
    EXPECT_TRUE(rig::eventually([&] { return contains(daemon->output(), "serving iscsi://"); }, 200ms));
  }
  origin = io::Fd();

  EXPECT_EQ(early.empty() ? systemd.await() : early, "READY=1");
  EXPECT_TRUE(contains(rig::run_checked({"iscsi-ls", "iscsi://" + port.address()}), rig::Gateway::kTarget));
  stop();
}

TEST_F(ServiceManager, HearsNothingFromADaemonThatCannotListen) {
  const NotifySocket systemd(path);
  const io::Fd squatter = rig::listen_on(port.number());
  launch({"NOTIFY_SOCKET=" + path}, disk);
  EXPECT_EQ(daemon->wait(30s), 1);
  EXPECT_EQ(systemd.take(), "");
}

TEST_F(ServiceManager, HasItsWatchdogFedAndHearsOfTheStopOnAnAbstractSocket) {
  const NotifySocket systemd('@' + path);
  launch({"NOTIFY_SOCKET=@" + path, "WATCHDOG_USEC=150000"}, disk);
  ASSERT_EQ(systemd.await(), "READY=1");
  for (int i = 0; i < 3; ++i) ASSERT_EQ(systemd.await(), "WATCHDOG=1");
  daemon->signal(SIGTERM);
  std::string message = systemd.await();
  while (message == "WATCHDOG=1") message = systemd.await();
  EXPECT_EQ(message, "STOPPING=1");
  EXPECT_EQ(daemon->wait(30s), 0);
}

TEST_F(ServiceManager, KeepsAWatchdogThatIsMeantForAnotherProcess) {
  const NotifySocket systemd(path);
  launch({"NOTIFY_SOCKET=" + path, "WATCHDOG_USEC=150000", "WATCHDOG_PID=1"}, disk);
  ASSERT_EQ(systemd.await(), "READY=1");
  stop();
  EXPECT_EQ(systemd.take(), "STOPPING=1");
}

TEST_F(ServiceManager, IsNotNeededForServingAndHearsReadyWhenItComes) {
  launch({"NOTIFY_SOCKET=" + path}, disk);
  const rig::Lun lun{port.number(), rig::Gateway::kTarget, 0};
  ASSERT_TRUE(rig::eventually([&] { return rig::run({"iscsi-inq", lun.url()}).status == 0; }));
  EXPECT_EQ(NotifySocket(path).await(), "READY=1");
  stop();
}

}  // namespace
}  // namespace splaygate::test
