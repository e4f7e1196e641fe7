#pragma once

#include <vector>

#include "base/result.h"
#include "gateway/io/address.h"
#include "gateway/io/side_thread.h"

namespace splaygate::io {

// Looks up host names off the loop, since getaddrinfo blocks.
class Resolver {
 public:
  explicit Resolver(Loop& loop) : thread_(loop) {}

  // On success the list is not empty.
  Task<Result<std::vector<Address>>> resolve(Endpoint endpoint);

  // Fails the lookup under way, if there is one.
  void cancel() { thread_.cancel(); }

 private:
  SideThread thread_;
};

}  // namespace splaygate::io
