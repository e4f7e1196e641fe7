#pragma once

// How an origin can end a command, and what each way calls for.

#include <string>

#include "base/block/device.h"
#include "gateway/scsi/protocol.h"

namespace splaygate::origin {

struct IscsiRequest {
  scsi::Cdb cdb;
  Slice data_out{};
  MutableBytes data_in{};
};

struct IscsiAnswer {
  // Whether the rest says how the command ended.
  bool has_status() const { return !lost && response == 0; }
  bool good() const { return has_status() && status == scsi::StatusCode::kGood; }
  bool has(scsi::SenseKey key) const {
    return has_status() && status == scsi::StatusCode::kCheckCondition && !deferred && sense.key == key;
  }
  // Whether it says that a write has failed which the origin had acknowledged.
  bool reports_lost_write() const {
    return has_status() && deferred && sense.key > scsi::SenseKey::kRecoveredError;
  }

  // Takes sense data in either format, of any length.
  void set_sense(Bytes data);
  std::string text() const;

  bool lost = true;      // no answer came, and the command may or may not have run
  uint8_t response = 0;  // unless it is 0 the target has failed, and the same goes
  scsi::StatusCode status{};
  scsi::Sense sense{};
  bool deferred = false;  // the sense is about an earlier command, and this one has not run
  size_t transferred = 0;
};

enum class Verdict {
  kFinal,
  kRetry,         // it asks for time, or has news that does not concern us
  kRetryBriefly,  // the target has failed, which may or may not pass
  kBusy,
  kReconnect,  // the link is lost, or the disk may have changed or lost its cache
};

Verdict verdict_on(const IscsiAnswer& answer);

// kUnsupported only for the commands that there is a way round.
Status status_of(const IscsiRequest& request, const IscsiAnswer& answer);

}  // namespace splaygate::origin
