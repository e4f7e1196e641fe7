#pragma once

#include <string>

#include "gateway/io/address.h"
#include "gateway/io/fd.h"
#include "gateway/io/loop.h"

namespace splaygate::io {

// A listening socket. Its constructors throw std::system_error with a line that names the cause.
class Listener : Immovable {
 public:
  Listener(Loop& loop, const Address& address);
  // A Unix socket for this user only. It replaces one that a dead process left, and is removed with
  // the listener.
  Listener(Loop& loop, const std::string& path);
  ~Listener();

  // The next connection, or none once the listener is closed. Rides out a lack of descriptors.
  Task<Fd> accept();
  void close();

 private:
  Loop& loop_;
  Fd fd_;
  std::string path_;
  bool closed_ = false;
};

// A blocking connection to a Unix socket. On failure it is empty, and errno says why.
Fd connect_to_path(const std::string& path);

// Sends small segments at once.
void disable_nagle(int fd);

}  // namespace splaygate::io
