#pragma once

#include <string>

#include "base/gate.h"
#include "gateway/io/fd.h"

namespace splaygate::io {

// Tells systemd how the daemon is, by the datagrams of sd_notify(3). libsystemd's own call could block the
// loop. Without NOTIFY_SOCKET in the environment it does nothing.
class ServiceManager : Immovable {
 public:
  explicit ServiceManager(Scheduler& scheduler);

  // From here until stop(), the watchdog is fed from the loop, so a loop that hangs is restarted.
  void ready();
  void stopping() { send("STOPPING=1"); }
  Task<> stop();

 private:
  bool send(std::string_view state) const;
  Task<> keep_in_touch();

  std::string socket_path_;
  Fd fd_;
  Duration watchdog_{};
  bool stopped_ = false;
  Signal changed_;
  Gate gate_;
};

}  // namespace splaygate::io
