#include "gateway/io/worker_pool.h"

#include <poll.h>
#include <sys/eventfd.h>
#include <sys/resource.h>
#include <unistd.h>

#include <ctime>
#include <system_error>

namespace splaygate::io {
namespace {

constexpr size_t kWorkerThreads = 2;
// Beside a loop that is busy with hits, a worker gets a tenth of the processor.
constexpr int kWorkerNiceness = 10;
constexpr Duration kLoadInterval = std::chrono::milliseconds(100);

}  // namespace

WorkerPool::WorkerPool(Loop& loop)
    : loop_(loop), doorbell_(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)), collecting_(loop.scheduler()) {}

WorkerPool::~WorkerPool() {
  {
    const std::scoped_lock lock(mutex_);
    stopping_ = true;
  }
  has_work_.notify_all();
  for (std::thread& thread : threads_) thread.join();
}

void WorkerPool::start_threads() {
  try {
    while (doorbell_ && threads_.size() < kWorkerThreads) threads_.emplace_back([this] { work(); });
  } catch (const std::system_error&) {
    // It is tried again with the next work.
  }
}

Task<> WorkerPool::run(const std::function<void()>& work) {
  if (threads_.empty()) start_threads();
  if (threads_.empty()) co_return work();
  Job job{work, Signal(loop_.scheduler())};
  {
    const std::scoped_lock lock(mutex_);
    waiting_.push_back(&job);
  }
  has_work_.notify_one();
  ++under_way_;
  if (collecting_.empty()) collecting_.spawn(collect());
  co_await job.ended.wait();
}

bool WorkerPool::is_loop_busy() {
  const Time now = loop_.scheduler().now();
  timespec used{};
  if (now - sampled_ < kLoadInterval || clock_gettime(CLOCK_THREAD_CPUTIME_ID, &used) != 0)
    return is_loop_busy_;
  const Duration loop_time = std::chrono::seconds(used.tv_sec) + std::chrono::nanoseconds(used.tv_nsec);
  is_loop_busy_ = 3 * (loop_time - std::exchange(loop_time_, loop_time)) > now - std::exchange(sampled_, now);
  return is_loop_busy_;
}

void WorkerPool::work() {
  // On Linux these apply to the calling thread alone. Without them it still works.
  setpriority(PRIO_PROCESS, 0, getpriority(PRIO_PROCESS, 0) + kWorkerNiceness);
  pthread_setname_np(pthread_self(), "worker");
  std::unique_lock lock(mutex_);
  while (true) {
    has_work_.wait(lock, [this] { return stopping_ || !waiting_.empty(); });
    if (stopping_) return;
    Job* job = waiting_.front();
    waiting_.pop_front();
    lock.unlock();
    job->work();
    lock.lock();
    done_.push_back(job);
    // Not under the lock: the loop may take this thread's processor at once, and it needs the lock.
    lock.unlock();
    eventfd_write(doorbell_.get(), 1);
    lock.lock();
  }
}

Task<> WorkerPool::collect() {
  while (under_way_ > 0) {
    co_await loop_.poll(doorbell_.get(), POLLIN);
    eventfd_t rings = 0;
    eventfd_read(doorbell_.get(), &rings);
    const std::scoped_lock lock(mutex_);
    for (Job* job : done_) job->ended.notify();
    under_way_ -= done_.size();
    done_.clear();
  }
}

}  // namespace splaygate::io
