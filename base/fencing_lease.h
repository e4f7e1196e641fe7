#pragma once

#include <string>

#include "base/task.h"
#include "base/time.h"

namespace splaygate {

// A home's right to an origin that another home may take from it by logging in.
class FencingLease {
 public:
  // Asked before each login, and again after it. Yields why the origin must be left alone, or nothing.
  virtual Task<std::string> check() = 0;
  // The origin has answered a command that was sent at that time, in a session that passed both checks.
  virtual void on_answered(Time sent) = 0;
  // How often it has to hear of one.
  virtual Duration interval() const = 0;

 protected:
  ~FencingLease() = default;
};

}  // namespace splaygate
