#pragma once

// Makes a volume's origin from its settings, at any time while the daemon runs.

#include "gateway/config/settings.h"
#include "gateway/daemon/platform.h"
#include "gateway/origin/layout.h"

namespace splaygate {

// As whom, and on what terms, an origin is used.
struct OriginAccess {
  std::string initiator;
  uint64_t session_id = 0;
  // Files are opened read-only and are not locked, and nothing is flushed.
  bool only_to_look = false;
  FencingLease* fencing_lease = nullptr;  // outlives the origin
};

// That of a volume's only home.
OriginAccess default_access(const config::Settings& settings, const config::VolumeSettings& volume);

// All that can fail about making an origin.
struct OpenedOrigin {
  std::vector<std::unique_ptr<origin::Origin>> files;  // for each part; null where that is no file
  // Of an origin of several parts.
  std::unique_ptr<StateFile> record;
  origin::Layout layout;
};

// Blocks, on any thread. Throws std::runtime_error if the volume has no origin on this node, or a file of it
// or its record cannot be used. `log` outlives the origin.
OpenedOrigin open_origin(Platform& platform, Log& log, const std::string& state_dir,
                         const config::VolumeSettings& volume, const OriginAccess& access);

// On the loop, from what open_origin() gave for the same volume. The origin is yet to be started.
std::unique_ptr<origin::Origin> make_origin(Platform& platform, Log& log, Budget& unflushed_memory,
                                            const config::VolumeSettings& volume, const OriginAccess& access,
                                            OpenedOrigin opened);

// For the logins to come. A part whose location `volume` no longer has keeps its own.
void renew_credentials(origin::Origin& origin, const config::VolumeSettings& volume);

}  // namespace splaygate
