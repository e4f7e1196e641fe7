#include "gateway/io/listener.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/stat.h>
#include <sys/un.h>

namespace splaygate::io {
namespace {

constexpr Duration kAcceptRetry = std::chrono::milliseconds(100);

void switch_on(int fd, int level, int option) {
  const int on = 1;
  setsockopt(fd, level, option, &on, sizeof on);
}

[[noreturn]] void cannot_listen(const std::string& where, int error) {
  throw std::system_error(error, std::generic_category(), "cannot listen on " + where);
}

// Binds or connects.
int apply_path(int (*call)(int, const sockaddr*, socklen_t), int fd, const std::string& path) {
  sockaddr_un address{AF_UNIX, {}};
  if (path.size() >= sizeof address.sun_path) {
    errno = ENAMETOOLONG;
    return -1;
  }
  path.copy(address.sun_path, path.size());
  return call(fd, reinterpret_cast<const sockaddr*>(&address), sizeof address);
}

bool is_abandoned_socket(const std::string& path) {
  struct stat status {};
  return lstat(path.c_str(), &status) == 0 && S_ISSOCK(status.st_mode) && !connect_to_path(path) &&
         errno == ECONNREFUSED;
}

}  // namespace

Listener::Listener(Loop& loop, const Address& address)
    : loop_(loop), fd_(socket(address.family(), SOCK_STREAM | SOCK_CLOEXEC, 0)) {
  if (!fd_) cannot_listen(address.text(), errno);
  switch_on(fd_.get(), SOL_SOCKET, SO_REUSEADDR);
  if (address.family() == AF_INET6) switch_on(fd_.get(), IPPROTO_IPV6, IPV6_V6ONLY);
  // Accepted connections inherit it.
  disable_nagle(fd_.get());
  if (bind(fd_.get(), address.raw(), address.length()) != 0 || listen(fd_.get(), SOMAXCONN) != 0) {
    const int error = errno;
    cannot_listen(address.text(), error);
  }
}

Listener::Listener(Loop& loop, const std::string& path)
    : loop_(loop), fd_(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0)) {
  if (is_abandoned_socket(path)) unlink(path.c_str());
  // Nobody can connect before listen(), so the mode is right in time.
  if (!fd_ || apply_path(bind, fd_.get(), path) != 0 || chmod(path.c_str(), S_IRUSR | S_IWUSR) != 0 ||
      listen(fd_.get(), SOMAXCONN) != 0) {
    cannot_listen(path, errno);
  }
  path_ = path;
}

Listener::~Listener() {
  if (!path_.empty()) unlink(path_.c_str());
  // The kernel may hold on to the socket for a moment, and a successor wants the port now.
  shutdown(fd_.get(), SHUT_RDWR);
}

Task<Fd> Listener::accept() {
  while (!closed_) {
    const int result = co_await loop_.accept(fd_.get());
    Fd connection(result);
    if (closed_) break;
    if (connection) co_return std::move(connection);
    if (result != -ECONNABORTED) co_await loop_.scheduler().sleep(kAcceptRetry);
  }
  co_return Fd();
}

void Listener::close() {
  closed_ = true;
  loop_.cancel(fd_.get());
}

Fd connect_to_path(const std::string& path) {
  Fd fd(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0));
  if (fd && apply_path(connect, fd.get(), path) != 0) {
    const int error = errno;
    fd = Fd();
    errno = error;
  }
  return fd;
}

void disable_nagle(int fd) { switch_on(fd, IPPROTO_TCP, TCP_NODELAY); }

}  // namespace splaygate::io
