#pragma once

#include "gateway/io/fd.h"
#include "gateway/io/loop.h"

namespace splaygate::io {

// A stream socket on the loop. It must outlive its operations: abort() makes them end.
class Socket : Immovable {
 public:
  Socket(Loop& loop, Fd fd) : loop_(loop), fd_(std::move(fd)) {}

  Loop& loop() const { return loop_; }
  int fd() const { return fd_.get(); }
  bool aborted() const { return aborted_; }

  // Ends the connection in both directions. What the kernel has taken is still delivered.
  void abort() {
    if (std::exchange(aborted_, true)) return;
    shutdown(fd(), SHUT_RDWR);
    loop_.cancel(fd());
  }

 private:
  Loop& loop_;
  Fd fd_;
  bool aborted_ = false;
};

}  // namespace splaygate::io
