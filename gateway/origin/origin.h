#pragma once

#include <string>

#include "base/device.h"

namespace splaygate::origin {

// The disk behind a volume. Changes that overlap must not reach it concurrently.
class Origin : public Device {
 public:
  // Where it is, with no secret in it.
  virtual std::string location() const = 0;
  // Why it cannot be used now. Empty while it can.
  virtual std::string problem() const = 0;

  // Starts to reach it, and ends with the first attempt or after a few seconds, whatever the outcome.
  virtual Task<> start() = 0;
  // Flushes, and fails whatever still waits. Yields false if acknowledged writes may not be durable.
  virtual Task<bool> stop() = 0;
};

}  // namespace splaygate::origin
