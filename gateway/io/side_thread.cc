#include "gateway/io/side_thread.h"

#include <poll.h>
#include <sys/eventfd.h>

#include <atomic>
#include <system_error>
#include <thread>

#include "gateway/io/fd.h"

namespace splaygate::io {

struct SideThread::Job {
  void run(const std::function<void()>& work) {
    work();
    finished = true;
    eventfd_write(doorbell.get(), 1);
  }

  Fd doorbell{eventfd(0, EFD_CLOEXEC)};
  std::atomic<bool> finished = false;  // hands the work's results to the loop's thread
  bool cancelled = false;
};

Task<int> SideThread::run(std::function<void()> work) {
  while (current_) co_await idle_.wait();
  const auto job = std::make_shared<Job>();
  if (!job->doorbell) co_return errno;
  try {
    std::thread(&Job::run, job, std::move(work)).detach();
  } catch (const std::system_error& error) {
    co_return error.code().value();
  }
  current_ = job;
  while (!job->finished && !job->cancelled) co_await loop_.poll(job->doorbell.get(), POLLIN);
  current_.reset();
  idle_.notify();
  co_return job->finished ? 0 : ECANCELED;
}

void SideThread::cancel() {
  if (!current_) return;
  current_->cancelled = true;
  loop_.cancel(current_->doorbell.get());
}

}  // namespace splaygate::io
