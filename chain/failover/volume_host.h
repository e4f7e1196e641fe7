#pragma once

#include "base/fencing_lease.h"
#include "chain/coherence/context.h"
#include "chain/routing/election_store.h"

namespace splaygate::chain {

// What a node needs from outside to take up a role for one volume, or to lay it down, while it runs.
class VolumeHost {
 public:
  struct Survey {
    DiskInfo disk;
    std::string why_no_fence;  // empty if a login ends the session before it
  };

  // As it would log in if it were the only home.
  virtual SharedLogin own_login() const = 0;
  // Looks at the origin in sessions of its own, which disturb no home. It is called for one look at a time.
  virtual Task<Result<Survey>> survey(SharedLogin login) = 0;
  // What it yields keeps trying to reach the origin. With a fencing lease, it logs in only as that allows.
  virtual Task<Result<OpenOrigin>> open_origin(SharedLogin login, FencingLease* fencing_lease) = 0;
  // Fails all that waits for the origin, and sends it nothing more.
  virtual Task<> abandon_origin() = 0;
  // After that, once nothing refers to it.
  virtual void discard_origin() = 0;

  // Starts to leave write-back. Yields what is still to do, or nothing once this node holds nothing that
  // another owner would need.
  virtual Result<std::string> prepare_to_disown() = 0;

  // What the volume's owner has last said of its dirty data, for an operator who would do without it.
  virtual std::string owners_dirty_data() const { return {}; }
  // For the volume's mirror.
  virtual Task<Replicated> replicate(Name /*owner*/, Replicate /*request*/) { co_return Replicated(); }
  // For a request that is addressed to this node. The reply has a status.
  virtual Task<AdminReply> carry_out(AdminRequest request) = 0;

 protected:
  ~VolumeHost() = default;
};

}  // namespace splaygate::chain
