#pragma once

#include <sys/socket.h>

#include <array>

#include "base/check.h"
#include "gateway/io/fd.h"

namespace splaygate::test {

struct SocketPair {
  SocketPair() {
    std::array<int, 2> ends{};
    SG_CHECK(socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends.data()) == 0);
    near = io::Fd(ends[0]);
    far = io::Fd(ends[1]);
  }

  io::Fd near;
  io::Fd far;
};

}  // namespace splaygate::test
