#include "tools/rig/ports.h"

#include <sys/un.h>

#include "gateway/io/listener.h"

namespace splaygate::rig {
namespace {

// Below the ports that the kernel gives to outgoing connections.
constexpr int kFirstPort = 20000;
constexpr int kPortCount = 12000;

// A name in the abstract socket namespace is a lock that ends with its process.
io::Fd claim(uint16_t port) {
  io::Fd fd(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0));
  sockaddr_un name{AF_UNIX, {}};
  ("splaygate-rig-" + std::to_string(port)).copy(&name.sun_path[1], sizeof name.sun_path - 1);
  return bind(fd.get(), reinterpret_cast<sockaddr*>(&name), sizeof name) == 0 ? std::move(fd) : io::Fd();
}

io::Fd bind_to(uint16_t port, const std::string& host) {
  io::Fd fd(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0));
  const int on = 1;
  setsockopt(fd.get(), SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
  io::disable_nagle(fd.get());
  const io::Address address = *io::Address::numeric({host, port});
  return bind(fd.get(), address.raw(), address.length()) == 0 ? std::move(fd) : io::Fd();
}

}  // namespace

Port::Port() {
  const int start = getpid() % kPortCount * 37;
  for (int i = 0; i < kPortCount; ++i) {
    number_ = static_cast<uint16_t>(kFirstPort + (start + i) % kPortCount);
    claim_ = claim(number_);
    // A probe that listened would keep the port from its user while another thread's child has yet to exec.
    if (claim_ && bind_to(number_, "127.0.0.1")) return;
  }
  throw std::runtime_error("no port is free");
}

io::Fd listen_on(uint16_t port, const std::string& host) {
  io::Fd fd = bind_to(port, host);
  return fd && listen(fd.get(), SOMAXCONN) == 0 ? std::move(fd) : io::Fd();
}

io::Fd connect_to(uint16_t port) {
  io::Fd fd(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0));
  io::disable_nagle(fd.get());
  const io::Address address = *io::Address::numeric({"127.0.0.1", port});
  return connect(fd.get(), address.raw(), address.length()) == 0 ? std::move(fd) : io::Fd();
}

}  // namespace splaygate::rig
