#include "gateway/origin/origin.h"

#include "base/text.h"

namespace splaygate::origin {

void log_disk_change(Log& log, const std::string& volume, const DiskInfo& before, const DiskInfo& after) {
  if (after.bytes > before.bytes) {
    log.info("volume {}: its origin has grown from {} to {}", volume, format_size(before.bytes),
             format_size(after.bytes));
  } else if (after.bytes < before.bytes) {
    log.warning(
        "volume {}: its origin has shrunk from {} to {}; unless that was meant, check the file system",
        volume, format_size(before.bytes), format_size(after.bytes));
  }
  if (after.read_only != before.read_only)
    log.info("volume {}: its origin is {} write-protected", volume, after.read_only ? "now" : "no longer");
}

}  // namespace splaygate::origin
