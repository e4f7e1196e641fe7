#pragma once

#include <optional>
#include <string>
#include <vector>

#include "base/block/device.h"
#include "base/log.h"
#include "base/result.h"
#include "base/traffic/link_scheduler.h"
#include "gateway/origin/iscsi_url.h"

namespace splaygate::origin {

// What keeps a write from a lost connection from landing after later ones.
enum class Fence {
  kUnknown,
  kNone,   // only a wait
  kLogin,  // a new login ends the old session
  kLocal,  // there is no connection
};

// What the operator says of a disk that is not as the one that was known.
enum class Accepted : uint8_t { kAnotherDisk, kSameDisk };

// The disk behind a volume. Changes that overlap must not reach it concurrently, and none has a condition.
// A read may overlap a change, and gets each sector whole: as it was before, or after.
class Origin : public Device {
 public:
  struct Part {
    std::optional<Extent> extent;  // in the whole, once that is known
    std::string location;
    std::string problem;
    Fence fence = Fence::kUnknown;
    std::optional<DiskInfo> disk;  // its own, while that is ready
  };

  struct Traffic {
    traffic::LinkScheduler::Figures sent;
    traffic::LinkScheduler::Figures received;
  };

  // Where it is, with no secret in it.
  virtual std::string location() const = 0;
  // Why it cannot be used now. Empty while it can.
  virtual std::string problem() const = 0;

  // How it last refused a command, unless it has taken a change since.
  virtual std::string last_refusal() const = 0;
  // Word of a loss that cannot be made good, though the origin works. It stays until rescan().
  virtual std::string alarm() const { return {}; }

  virtual Fence fence() const = 0;

  // The disks that it consists of, in order.
  virtual std::vector<Part> parts() const {
    if (disk() == nullptr) return {{std::nullopt, location(), problem(), fence(), std::nullopt}};
    return {{Extent{0, disk()->bytes}, location(), problem(), fence(), *disk()}};
  }

  // One of several parts looks like a disk of another volume. It is not served until that is accepted.
  virtual void doubt_part(size_t /*part*/, const std::string& /*other_volume*/) {}

  // For one that has not been reached yet: it is taken for `disk`, as if it had been, if that was in its
  // place.
  virtual void presume(const DiskInfo& /*disk*/) {}

  // Soon takes the disk that stands in the place of the one it knew. Unflushed writes go to it only if it is
  // the same. False if there is none.
  virtual bool accept_other_disk(Accepted as) = 0;

  // Reads the disk's size and write protection now, as it does by itself every few seconds.
  virtual Task<std::optional<Failure>> rescan() = 0;

  // Fails the commands that wait for it, and forgets unflushed writes, so that neither is sent later.
  virtual void abort_writes() {}

  // Takes those of `url` for the logins to come, if that is where it, or a part of it, is.
  virtual void set_credentials(const IscsiUrl& /*url*/) {}
  // For each direction, and for all of its parts together.
  virtual void set_limit(traffic::Rate /*limit*/) {}
  // For the commands to come.
  virtual void set_timeout(Duration /*timeout*/) {}
  // Empty if it is not reached over a network.
  virtual std::optional<Traffic> link_figures() const { return std::nullopt; }

  // Whether it holds acknowledged writes that a restart of the origin would lose but for this object.
  virtual bool keeps_unflushed_writes() const { return false; }
  // Of those writes.
  virtual void flush_soon() {}
  virtual uint64_t flushes_done() const { return 0; }

  // Starts to reach it, and ends with the first attempt or after a few seconds, whatever the outcome.
  virtual Task<> start() = 0;
  // Flushes, and fails whatever still waits. Yields false if acknowledged writes may not be durable.
  virtual Task<bool> stop() = 0;
  // Instead of stop(), once the origin is another node's: sends nothing more, not even a flush, and drops
  // unflushed writes.
  virtual Task<> abandon() { co_await stop(); }
};

// Says what an operator would want to know of the difference, if anything.
void log_disk_change(Log& log, const std::string& volume, const DiskInfo& before, const DiskInfo& after);

}  // namespace splaygate::origin
