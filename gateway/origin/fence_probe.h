#pragma once

#include <list>

#include "gateway/origin/iscsi_link.h"
#include "gateway/origin/origin.h"

namespace splaygate::origin {

// Finds out whether a login ends an older session with the same name and ISID, as RFC 7143 has it, by trying.
// It uses an ISID of its own.
class FenceProbe : Immovable {
 public:
  FenceProbe(io::Loop& loop, IscsiLink::Login login);

  Task<Fence> run(io::Address address);
  void cancel();

 private:
  Task<Fence> try_two_logins(io::Address address, Time deadline);

  io::Loop& loop_;
  IscsiLink::Login login_;
  std::list<IscsiLink> links_;
};

}  // namespace splaygate::origin
