#pragma once

#include "gateway/config/settings.h"
#include "gateway/daemon/platform.h"

// Opens the file or device of a disk tier or a journal, with its encryption.
namespace splaygate {

enum class MediumKind : uint8_t { kTier, kJournal };

struct Medium {
  std::shared_ptr<LocalDevice> device{};  // null if there is a problem
  std::string problem{};
  bool refused = false;    // it is somebody else's, or not as configured
  bool is_locked = false;  // it may have data that this node cannot get at. `problem` is a whole sentence
  bool is_encrypted = false;
};

// With a key, a plain tier is wiped and encrypted. So is a plain journal that lists no volume, but not for a
// start. A medium for a running node must be blank, or of its kind; at a start, the tier or the journal
// judges that.
struct MediumRequest {
  MediumKind kind = MediumKind::kTier;
  config::MediumSettings place;
  bool is_for_start = false;
};
Task<Medium> open_medium(Platform& platform, Log& log, const config::Encryption& encryption,
                         MediumRequest request);

}  // namespace splaygate
