#pragma once

#include <sys/socket.h>

#include <coroutine>
#include <memory>

#include "base/extent.h"
#include "base/scheduler.h"
#include "base/slice.h"
#include "base/task.h"
#include "gateway/io/busy_poll.h"

struct io_uring_sqe;
struct statx;

namespace splaygate::io {

// One request to the kernel, to be awaited at once. Yields the system call's result, or -errno.
class [[nodiscard]] Operation : Immovable {
 public:
  explicit Operation(io_uring_sqe* request) : request_(request) {}
  // The kernel must be done with the coroutine's memory before that goes.
  ~Operation() { SG_CHECK(!waiter_); }

  static bool await_ready() { return false; }
  void await_suspend(std::coroutine_handle<> waiter);
  int await_resume() const { return result_; }

 private:
  friend class Loop;

  io_uring_sqe* request_;
  std::coroutine_handle<> waiter_;
  int result_ = 0;
};

// The event loop. A turn submits all new requests and waits, resumes the coroutines that waited for its
// output, those whose requests completed, and then those that they or the clock woke, and one that waits for
// idle time. It belongs to the thread that made it.
class Loop : Immovable {
 public:
  // Throws std::runtime_error, with the remedy, where io_uring is not to be had.
  Loop();
  ~Loop();

  Scheduler& scheduler() { return scheduler_; }

  // Turns until `task` has ended.
  void run(Task<> task);

  // Whether it may watch for completions for a moment before it sleeps.
  void set_busy_poll(bool allowed) { may_busy_poll_ = allowed; }

  // Says that a short request was answered at once. For a moment, idle work gets only a share of the
  // time.
  void note_quick_answer() { last_quick_answer_ = scheduler_.now(); }

  Operation receive(int fd, MutableBytes into);
  // Never waits for room, so it is done with the message within a turn.
  Operation send(int fd, const msghdr& message);
  Operation accept(int fd);
  Operation connect(int fd, const sockaddr* address, socklen_t length);
  Operation poll(int fd, unsigned events);
  // Aligned for direct I/O, and if possible pinned already. It must not outlive the loop.
  Buffer buffer_for_reading(size_t size);
  Operation read(int fd, MutableBytes into, uint64_t offset);
  Operation write(int fd, Bytes from, uint64_t offset, bool durable);
  Operation sync(int fd);
  // A file with no name, for this user only.
  Operation open_temporary(const char* folder);
  // The type and the numbers of the file that `path` leads to.
  Operation identify(const char* path, struct statx& into);
  Operation punch_hole(int fd, Extent range);

  // Starts the requests that were made so far, without waiting for the end of the turn.
  void submit_now() { submit(false); }

  // Ends every operation that waits on `fd` with -ECANCELED. Each is still to be awaited.
  void cancel(int fd);

 private:
  struct Ring;

  io_uring_sqe* next_request();
  void arm_timer(Time deadline);
  void turn();
  void submit(bool wait);
  void busy_poll();
  void do_postponed_work();
  void do_deferred_step();

  std::unique_ptr<Ring> ring_;
  Scheduler scheduler_;
  Time timer_ = kNever;
  Time last_quick_answer_{};
  Time next_deferred_step_{};
  bool may_busy_poll_ = false;
  BusyPoll busy_poll_;
};

}  // namespace splaygate::io
