#pragma once

#include <sys/uio.h>

#include <vector>

#include "base/budget.h"
#include "gateway/io/socket.h"

namespace splaygate::io {

// Queued output to a socket. All that one turn of the loop adds leaves in one gathered send. Once its
// vectors have grown to fit the traffic, it allocates nothing.
class Writer : Immovable {
 public:
  explicit Writer(Socket& socket);

  // Sends until finish() or a failure, and aborts the socket after either. Must run for anything to leave.
  Task<> run();

  void add_copy(Bytes bytes);
  // The slice is kept, not copied, until the kernel has taken it.
  void add(Slice slice);
  // Keeps `grant` until all that was added so far has been sent.
  void hold(Grant grant);
  // Ends run() once all is sent.
  void finish();

  // A producer should wait for progress() while this holds.
  bool full() const { return backlog_ >= limit_ || filling_.pieces.size() >= kMaxQueuedPieces; }
  size_t backlog() const { return backlog_; }
  size_t limit() const { return limit_; }
  void set_limit(size_t bytes) { limit_ = bytes; }
  Signal& progress() { return progress_; }

  // While the socket has no room: copies the backlog to memory from `account`, and lets go of its slices and
  // grants. False if that memory is not to be had.
  bool compact(Account& account);

  // When output last moved. Never, while there is none.
  Time stalled_since() const { return backlog_ > 0 ? last_progress_ : kNever; }

 private:
  static constexpr size_t kMaxQueuedPieces = 1024;

  struct Batch {
    // A null base stands for the next bytes of `copied`, which may still move.
    std::vector<iovec> pieces;
    std::vector<uint8_t> copied;
    std::vector<Slice> slices;
    std::vector<Grant> grants;

    void resolve_copies();
    void clear();
  };

  void note_added(size_t bytes);

  Socket& socket_;
  Batch filling_;
  Batch sending_;
  std::span<iovec> unsent_;  // of sending_
  size_t backlog_ = 0;
  size_t limit_ = 4 * kMiB;
  bool blocked_ = false;
  bool compacted_ = false;
  Time last_progress_{};
  bool finishing_ = false;
  bool ended_ = false;
  Signal work_;
  Signal progress_;
};

}  // namespace splaygate::io
