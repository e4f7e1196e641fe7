#pragma once

#include "gateway/iscsi/limits.h"
#include "gateway/iscsi/pdu.h"

namespace splaygate::iscsi {

// A session's command and status numbers, and its command window (RFC 7143, 4.2.2).
class Sequence {
 public:
  enum class Arrival { kNext, kOutsideWindow, kAfterGap };

  void start(const Header& first_login) {
    expected_ = first_login.get(kCmdSn);
    highest_allowed_ = expected_ - 1;
    status_ = first_login.get(kExpStatSn);
  }

  // Counts the command if it is the next one.
  Arrival arrive(uint32_t number) {
    if (precedes(number, expected_) || precedes(highest_allowed_, number)) return Arrival::kOutsideWindow;
    if (number != expected_) return Arrival::kAfterGap;
    ++expected_;
    return Arrival::kNext;
  }

  // A command takes a place in the window while it runs.
  void occupy() { ++running_; }
  void vacate() { --running_; }
  uint32_t running() const { return running_; }
  // A narrower window takes effect as commands end: what was granted cannot be taken back.
  void set_width(uint32_t commands) { width_ = commands; }
  bool window_shut() const { return precedes(highest_allowed_, expected_); }

  void stamp(Header& header, bool carries_status) {
    const uint32_t allowed = expected_ - 1 + (width_ - std::min(width_, running_));
    if (precedes(highest_allowed_, allowed)) highest_allowed_ = allowed;
    header.set(kStatSn, carries_status ? status_++ : status_);
    header.set(kExpCmdSn, expected_);
    header.set(kMaxCmdSn, highest_allowed_);
  }

 private:
  uint32_t expected_ = 0;
  uint32_t highest_allowed_ = 0;
  uint32_t status_ = 0;
  uint32_t running_ = 0;
  uint32_t width_ = kCommandWindow;
};

}  // namespace splaygate::iscsi
