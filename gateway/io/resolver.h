#pragma once

#include <memory>
#include <vector>

#include "base/result.h"
#include "gateway/io/address.h"
#include "gateway/io/loop.h"

namespace splaygate::io {

// Looks up host names on a thread of their own, one at a time, since getaddrinfo blocks.
class Resolver : Immovable {
 public:
  explicit Resolver(Loop& loop) : loop_(loop) {}

  // On success the list is not empty.
  Task<Result<std::vector<Address>>> resolve(Endpoint endpoint);
  // Fails the lookup under way, if there is one. Its thread ends by itself.
  void cancel();

 private:
  struct Lookup;

  Loop& loop_;
  std::shared_ptr<Lookup> current_;
};

}  // namespace splaygate::io
