#include "gateway/io/loop.h"

#include <fcntl.h>
#include <liburing.h>

#include <ctime>
#include <stdexcept>

#include "base/gate.h"
#include "gateway/io/fd.h"
#include "gateway/io/pinned_pages.h"

namespace splaygate::io {
namespace {

constexpr unsigned kSubmissionEntries = 1024;
constexpr unsigned kCompletionEntries = 8192;

constexpr Duration kQuickAnswersExpectedFor = std::chrono::milliseconds(10);
constexpr int kPausePerStep = 5;
constexpr Duration kLongestPause = std::chrono::milliseconds(1);

// Any other user data is the address of an Operation.
constexpr uint64_t kIgnoredTag = 0;
constexpr uint64_t kTimerTag = 1;

Time read_clock() {
  timespec now{};
  clock_gettime(CLOCK_BOOTTIME, &now);
  return Time(std::chrono::seconds(now.tv_sec) + Duration(now.tv_nsec));
}

std::string explain_refusal(int error) {
  std::string cause = "cannot set up io_uring: " + error_text(error);
  switch (error) {
    case EPERM:
    case EACCES:
    case ENOSYS:
      return cause +
             "; in a container, use a seccomp profile that allows io_uring_setup and io_uring_enter; on a "
             "host, set the sysctl kernel.io_uring_disabled to 0";
    case EINVAL: return cause + "; Linux 6.1 or later is needed";
    case ENOMEM: return cause + "; raise the limit on locked memory (ulimit -l)";
    default: return cause;
  }
}

// Fills in `request` with one of liburing's io_uring_prep_ functions.
template <class... Arguments>
Operation prepared(io_uring_sqe* request, void (*prepare)(io_uring_sqe*, Arguments...),
                   std::type_identity_t<Arguments>... arguments) {
  prepare(request, arguments...);
  return Operation(request);
}

}  // namespace

struct Loop::Ring {
  io_uring uring{};
  __kernel_timespec deadline{};
  std::optional<PinnedPages> pages;
  bool tried_pinning = false;
};

void Operation::await_suspend(std::coroutine_handle<> waiter) {
  waiter_ = waiter;
  io_uring_sqe_set_data(request_, this);
}

Loop::Loop() : ring_(std::make_unique<Ring>()) {
  io_uring_params parameters{};
  parameters.flags = IORING_SETUP_CQSIZE | IORING_SETUP_SUBMIT_ALL | IORING_SETUP_SINGLE_ISSUER |
                     IORING_SETUP_DEFER_TASKRUN | IORING_SETUP_TASKRUN_FLAG;
  parameters.cq_entries = kCompletionEntries;
  const int result = io_uring_queue_init_params(kSubmissionEntries, &ring_->uring, &parameters);
  if (result < 0) throw std::runtime_error(explain_refusal(-result));
  scheduler_.advance(read_clock());
}

Loop::~Loop() { io_uring_queue_exit(&ring_->uring); }

void Loop::run(Task<> task) {
  Gate gate(scheduler_);
  scheduler_.advance(read_clock());
  gate.spawn(std::move(task));
  scheduler_.run();
  while (!gate.empty()) turn();
}

void Loop::turn() {
  const Time step = scheduler_.has_idle_work() ? next_deferred_step_ : kNever;
  const bool step_is_due = step <= scheduler_.now();
  arm_timer(std::min(scheduler_.next_deadline(), step_is_due ? kNever : step));
  const bool has_work_after_output = scheduler_.has_work_after_output();
  if (may_busy_poll_ && step == kNever && !has_work_after_output) busy_poll();
  if (io_uring_cq_ready(&ring_->uring) == 0 || io_uring_sq_ready(&ring_->uring) > 0)
    submit(!step_is_due && !has_work_after_output);
  if (has_work_after_output) do_postponed_work();

  // Read after the wait, so that the time is no earlier than the arrival of anything handled below.
  const unsigned completed = io_uring_cq_ready(&ring_->uring);
  scheduler_.advance(read_clock());
  io_uring_cqe* completion = nullptr;
  for (unsigned i = 0; i < completed && io_uring_peek_cqe(&ring_->uring, &completion) == 0; ++i) {
    const uint64_t tag = completion->user_data;
    auto* operation = static_cast<Operation*>(io_uring_cqe_get_data(completion));
    const int outcome = completion->res;
    io_uring_cqe_seen(&ring_->uring, completion);
    if (tag == kTimerTag) {
      timer_ = kNever;
    } else if (tag != kIgnoredTag) {
      operation->result_ = outcome;
      std::exchange(operation->waiter_, nullptr).resume();
    }
  }
  scheduler_.run_ready();
  if (scheduler_.has_idle_work() && next_deferred_step_ <= scheduler_.now()) do_deferred_step();
}

void Loop::submit(bool wait) {
  const int result =
      wait ? io_uring_submit_and_wait(&ring_->uring, 1) : io_uring_submit_and_get_events(&ring_->uring);
  SG_CHECK(result >= 0 || result == -EINTR || result == -EAGAIN || result == -EBUSY);
}

// The kernel raises a flag when it has completions to hand over.
void Loop::busy_poll() {
  io_uring& uring = ring_->uring;
  if (io_uring_sq_ready(&uring) > 0) submit(false);
  const auto has_news = [&] {
    return io_uring_cq_ready(&uring) > 0 || (IO_URING_READ_ONCE(*uring.sq.kflags) & IORING_SQ_TASKRUN) != 0;
  };
  if (has_news() || !busy_poll_.is_worth_it()) return;
  const Time end = read_clock() + BusyPoll::kLimit;
  bool ended = false;
  while (!ended && read_clock() < end) ended = has_news();
  busy_poll_.note(ended);
}

// It may ask for input that has been waiting, and after a stall that must be seen before any wait times out.
void Loop::do_postponed_work() {
  scheduler_.run_after_output();
  if (scheduler_.next_deadline() <= read_clock()) submit(false);
}

// The pause also paces what a step brings with it, such as receiving and sending its data. So the loop is
// often idle while hits come, and the kernel has no reason to make it wait for a processor.
void Loop::do_deferred_step() {
  io_uring_submit(&ring_->uring);
  const Time start = read_clock();
  scheduler_.run_one_idle();
  if (start - last_quick_answer_ > kQuickAnswersExpectedFor) return;
  const Time end = read_clock();
  next_deferred_step_ = end + std::min(kPausePerStep * (end - start), kLongestPause);
}

// One kernel timer serves all deadlines. It is only ever moved forward: going off early does no harm.
void Loop::arm_timer(Time deadline) {
  if (deadline >= timer_) return;
  io_uring_sqe* request = next_request();
  const auto seconds = std::chrono::floor<std::chrono::seconds>(deadline.time_since_epoch());
  ring_->deadline = {seconds.count(), (deadline.time_since_epoch() - seconds).count()};
  if (timer_ == kNever) {
    io_uring_prep_timeout(request, &ring_->deadline, 0, IORING_TIMEOUT_ABS | IORING_TIMEOUT_BOOTTIME);
    request->user_data = kTimerTag;
  } else {
    io_uring_prep_timeout_update(request, &ring_->deadline, kTimerTag, IORING_TIMEOUT_ABS);
    request->user_data = kIgnoredTag;
  }
  timer_ = deadline;
}

io_uring_sqe* Loop::next_request() {
  io_uring_sqe* request = nullptr;
  while ((request = io_uring_get_sqe(&ring_->uring)) == nullptr) {
    const int result = io_uring_submit(&ring_->uring);
    SG_CHECK(result >= 0 || result == -EINTR || result == -EAGAIN);
  }
  return request;
}

Operation Loop::receive(int fd, MutableBytes into) {
  return prepared(next_request(), io_uring_prep_recv, fd, into.data(), into.size(), 0);
}

Operation Loop::send(int fd, const msghdr& message) {
  return prepared(next_request(), io_uring_prep_sendmsg, fd, &message, MSG_NOSIGNAL | MSG_DONTWAIT);
}

Operation Loop::accept(int fd) {
  return prepared(next_request(), io_uring_prep_accept, fd, nullptr, nullptr, SOCK_CLOEXEC);
}

Operation Loop::connect(int fd, const sockaddr* address, socklen_t length) {
  return prepared(next_request(), io_uring_prep_connect, fd, address, length);
}

Operation Loop::poll(int fd, unsigned events) {
  return prepared(next_request(), io_uring_prep_poll_add, fd, events);
}

Buffer Loop::buffer_for_reading(size_t size) {
  if (size != PinnedPages::kPageBytes) return Buffer::aligned(size);
  if (!std::exchange(ring_->tried_pinning, true)) {
    const Bytes pages = ring_->pages.emplace().all();
    const iovec range{const_cast<uint8_t*>(pages.data()), pages.size()};
    // The limit on locked memory can forbid it.
    if (io_uring_register_buffers(&ring_->uring, &range, 1) != 0) ring_->pages.reset();
  }
  Buffer page = ring_->pages ? ring_->pages->take() : Buffer();
  return page.size() > 0 ? std::move(page) : Buffer::aligned(size);
}

Operation Loop::read(int fd, MutableBytes into, uint64_t offset) {
  const auto size = static_cast<unsigned>(into.size());
  if (ring_->pages && ring_->pages->contains(into))
    return prepared(next_request(), io_uring_prep_read_fixed, fd, into.data(), size, offset, 0);
  return prepared(next_request(), io_uring_prep_read, fd, into.data(), size, offset);
}

Operation Loop::write(int fd, Bytes from, uint64_t offset, bool durable) {
  io_uring_sqe* request = next_request();
  io_uring_prep_write(request, fd, from.data(), static_cast<unsigned>(from.size()), offset);
  if (durable) request->rw_flags = RWF_DSYNC;
  return Operation(request);
}

Operation Loop::sync(int fd) {
  return prepared(next_request(), io_uring_prep_fsync, fd, IORING_FSYNC_DATASYNC);
}

Operation Loop::open_temporary(const char* folder) {
  return prepared(next_request(), io_uring_prep_openat, AT_FDCWD, folder,
                  O_TMPFILE | O_RDWR | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR);
}

Operation Loop::identify(const char* path, struct statx& into) {
  return prepared(next_request(), io_uring_prep_statx, AT_FDCWD, path, 0, STATX_TYPE | STATX_INO, &into);
}

Operation Loop::punch_hole(int fd, Extent range) {
  return prepared(next_request(), io_uring_prep_fallocate, fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                  static_cast<off_t>(range.offset), static_cast<off_t>(range.length));
}

void Loop::cancel(int fd) {
  io_uring_sqe* request = next_request();
  io_uring_prep_cancel_fd(request, fd, IORING_ASYNC_CANCEL_ALL);
  request->user_data = kIgnoredTag;
  // Now, while the number still means this file.
  io_uring_submit(&ring_->uring);
}

}  // namespace splaygate::io
