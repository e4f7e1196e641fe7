#include "gateway/io/service_manager.h"

#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <cstdlib>

namespace splaygate::io {
namespace {

constexpr Duration kNotifyRetryTime = std::chrono::milliseconds(100);

std::string variable(const char* name) {
  const char* value = std::getenv(name);  // NOLINT(concurrency-mt-unsafe): nothing sets any
  return value != nullptr ? value : "";
}

}  // namespace

ServiceManager::ServiceManager(Scheduler& scheduler)
    : socket_path_(variable("NOTIFY_SOCKET")), changed_(scheduler), gate_(scheduler) {
  if (socket_path_.empty() || socket_path_.size() > sizeof(sockaddr_un::sun_path)) return;
  if (socket_path_[0] == '@') socket_path_[0] = '\0';
  fd_ = Fd(socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
  const std::string watched = variable("WATCHDOG_PID");
  if (watched.empty() || watched == std::to_string(getpid()))
    watchdog_ = std::chrono::microseconds(std::strtoll(variable("WATCHDOG_USEC").c_str(), nullptr, 10));
}

void ServiceManager::ready() {
  if (fd_) gate_.spawn(keep_in_touch());
}

Task<> ServiceManager::stop() {
  stopped_ = true;
  changed_.notify();
  return gate_.drained();
}

bool ServiceManager::send(std::string_view state) const {
  if (!fd_) return false;
  sockaddr_un address{.sun_family = AF_UNIX, .sun_path = {}};
  socket_path_.copy(address.sun_path, socket_path_.size());
  const auto length = static_cast<socklen_t>(offsetof(sockaddr_un, sun_path) + socket_path_.size());
  return sendto(fd_.get(), state.data(), state.size(), MSG_NOSIGNAL, reinterpret_cast<sockaddr*>(&address),
                length) >= 0;
}

Task<> ServiceManager::keep_in_touch() {
  while (!stopped_ && !send("READY=1")) co_await changed_.wait_for(kNotifyRetryTime);
  while (!stopped_ && watchdog_ > Duration()) {
    send("WATCHDOG=1");
    co_await changed_.wait_for(watchdog_ / 3);
  }
}

}  // namespace splaygate::io
