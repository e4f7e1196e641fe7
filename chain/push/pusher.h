#pragma once

#include "chain/coherence/request_handler.h"
#include "chain/push/puller.h"

namespace splaygate::chain {

// The parent's end of pushing. It gets hints from the layout at the home, and elsewhere by a pull of its own.
// Each range is then read as if the child had asked for it.
class Pusher : Immovable {
 public:
  Pusher(CoherentVolume& volume, RequestHandler& requests, Puller& puller);

  Task<Pushed> answer(LinkPtr link, Pull request,
                      std::shared_ptr<blockcache::PrefetchHandle> prefetch_handle);

 private:
  Task<std::optional<Layout::Hints>> pull_hints(Pull request, Requester requester);
  std::vector<Announce::Hint> choose(LeaseTable::Child& child, const Pull& request,
                                     const std::vector<Extent>& ranges);
  Task<> read(const Link& link, const SessionId& session, blockcache::Miss miss, Requester requester,
              Data& data);

  CoherentVolume& volume_;
  RequestHandler& requests_;
  Puller& puller_;
  size_t reads_ = 0;  // in flight
  Signal read_ended_;
};

}  // namespace splaygate::chain
