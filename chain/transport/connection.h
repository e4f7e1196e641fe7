#pragma once

#include "base/budget.h"
#include "chain/protocol/link.h"

namespace splaygate::chain {

// The three lanes of a link, as the host provides them. Each delivers frames whole and in order. It must not
// call back from inside these.
class Connection {
 public:
  // `memory` is held until the frame has left.
  virtual void write(Lane lane, const SliceList& frame, Grant memory) = 0;
  // When something, even part of a frame, last arrived.
  virtual Time last_heard(Lane lane) const = 0;
  // The last call that it gets.
  virtual void close() = 0;

 protected:
  ~Connection() = default;
};

// Where a link's messages go.
class MessageSink {
 public:
  // While it waits, the message's lane does too.
  virtual Task<> receive(LinkPtr link, Envelope envelope) = 0;

 protected:
  ~MessageSink() = default;
};

// The receiver has a buffer for each transfer that has begun. So on each lane they may add up to this, of
// which the last MiB is for short ones.
inline constexpr uint64_t kMaxOpenBytes = 6 * kMiB;
constexpr uint64_t open_bytes_for(uint64_t message_bytes) { return message_bytes + 4 * kKiB; }

// What the host adds to each frame: its header, and that of a TLS record.
constexpr uint64_t with_framing(uint64_t frame_bytes) {
  return frame_bytes + 30 + frame_bytes / (16 * kKiB) * 22;
}

}  // namespace splaygate::chain
