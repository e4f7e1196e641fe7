#include "gateway/io/signals.h"

#include <poll.h>
#include <sys/signalfd.h>

#include <csignal>

namespace splaygate::io {

Signals::Signals(std::initializer_list<int> signals) {
  sigset_t set;
  sigemptyset(&set);
  for (const int signal : signals) sigaddset(&set, signal);
  pthread_sigmask(SIG_BLOCK, &set, nullptr);
  fd_ = Fd(signalfd(-1, &set, SFD_CLOEXEC | SFD_NONBLOCK));
  if (!fd_) throw std::system_error(errno, std::generic_category(), "cannot watch for signals");
}

Task<int> Signals::next(Loop& loop) {
  signalfd_siginfo info{};
  while (read(fd_.get(), &info, sizeof info) != sizeof info) co_await loop.poll(fd_.get(), POLLIN);
  co_return static_cast<int>(info.ssi_signo);
}

}  // namespace splaygate::io
