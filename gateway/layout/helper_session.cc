#include "gateway/layout/helper_session.h"

#include <fmt/core.h>

#ifdef SPLAYGATE_SANITIZED
#include <sanitizer/lsan_interface.h>
#endif

namespace splaygate::layout {
namespace {

using protocol::Kind;

constexpr Duration kChangeDelay = std::chrono::milliseconds(100);
constexpr Duration kBusyDiskPause = std::chrono::milliseconds(10);
constexpr int kBusyDiskTries = 100;
constexpr Duration kReapPatience = std::chrono::seconds(5);
// In multiples of Limits::hang_after.
constexpr int kPingEvery = 6;
constexpr int kLongestCall = 30;

// More than one read, one batch of changes and one call.
constexpr size_t kMaxBacklog = 2 * protocol::kMaxReadBytes;
// What each adds to the allowance for reading.
constexpr uint64_t kChangeGrant = 256 * kKiB;
constexpr uint64_t kHintsGrant = 4 * kMiB;
constexpr uint64_t kQueryGrant = 64 * kMiB;

constexpr const char* kNonsense = "sent a message that makes no sense";

}  // namespace

void HelperSession::Deleter::operator()(HelperSession* session) const {
  if (session->gate_.empty()) {
    delete session;
    return;
  }
  session->process_.kill();
  session->unlink();
#ifdef SPLAYGATE_SANITIZED
  __lsan_ignore_object(session);
#endif
}

HelperSession::HelperSession(io::Loop& loop, const Limits& limits, std::function<Device*()> source,
                             const DiskInfo& disk, io::Fd socket)
    : scheduler_(loop.scheduler()),
      limits_(limits),
      source_(std::move(source)),
      disk_(disk),
      process_(loop),
      socket_(loop, std::move(socket)) {}

void HelperSession::start(std::vector<std::string> command, io::Fd helpers_socket) {
  const protocol::Hello hello{.disk_bytes = disk_.bytes, .sector_bytes = disk_.sector_bytes};
  queue_.push_back(std::make_shared<Call>(scheduler_, Request{Kind::kHello, protocol::encode(hello)}));
  send_next_call();
  gate_.spawn(writer_.run());
  gate_.spawn(receive());
  gate_.spawn(serve_reads());
  gate_.spawn(watch());
  gate_.spawn(run_process(std::move(command), std::move(helpers_socket)));
}

Task<Answer> HelperSession::call(Request request, Time deadline) {
  last_used_ = scheduler_.now();
  // Nobody waits for these any more.
  std::erase_if(queue_, [](const auto& queued) { return queued.use_count() == 1; });
  if (queue_.size() >= limits_.queued_calls) co_return Failure{"the layout helper is busy; try again"};
  const auto mine = std::make_shared<Call>(scheduler_, std::move(request));
  queue_.push_back(mine);
  send_next_call();
  co_await mine->done.wait_until(deadline);
  if (!mine->answer) co_return Failure{"the layout helper did not answer in time; try again"};
  co_return std::move(*mine->answer);
}

void HelperSession::note_change(Extent range) {
  range = range.intersect({0, disk_.bytes});
  if (range.empty()) return;
  changes_.add(range);
  quota_.grant(kChangeGrant);
  if (changes_due_ == kNever) {
    changes_due_ = scheduler_.now() + kChangeDelay;
    changed_.notify();
  } else if (changes_.size() == ChangeBatch::kCapacity / 4) {
    changes_due_ = scheduler_.now();
    changed_.notify();
  }
}

bool HelperSession::check_disk(const DiskInfo& disk) {
  if (disk.is_same_disk(disk_) && disk.bytes == disk_.bytes) return true;
  retire("was stopped because the disk or its size changed; try again");
  return false;
}

void HelperSession::retire(std::string reason) {
  if (is_ending_) return;
  is_retired_ = true;
  fail(std::move(reason));
}

void HelperSession::fail(std::string reason) {
  if (std::exchange(is_ending_, true)) return;
  reason_ = std::move(reason);
  unlink();
  process_.kill();
  socket_.abort();
  writer_.finish();
  changed_.notify();
}

Task<std::string> HelperSession::ended() {
  while (!is_ending_) co_await changed_.wait();
  const Time limit = scheduler_.now() + kReapPatience;
  while (!exit_ && scheduler_.now() < limit) co_await changed_.wait_until(limit);
  process_.abandon();
  while (!exit_) co_await changed_.wait();

  if (reason_.empty()) reason_ = *exit_;
  if (sent_) queue_.push_front(std::move(sent_));
  for (const auto& left : std::exchange(queue_, {})) {
    left->answer = Failure{"the layout helper " + reason_};
    left->done.notify();
  }
  co_return reason_;
}

Task<> HelperSession::run_process(std::vector<std::string> command, io::Fd helpers_socket) {
  exit_ = co_await process_.run(std::move(command), std::move(helpers_socket));
  changed_.notify();
  // Its last words can still be read, and then the stream ends.
  shutdown(socket_.fd(), SHUT_RD);
}

Task<> HelperSession::receive() {
  while (!is_ending_) {
    bool is_open = co_await reader_.need(protocol::Header::kSize);
    if (!is_open) break;
    const protocol::Header header(reader_.buffered());
    reader_.consume(protocol::Header::kSize);
    if (header.get(protocol::kBodyBytes) > protocol::kMaxBodyBytes) {
      fail(kNonsense);
      break;
    }
    Buffer body(header.get(protocol::kBodyBytes));
    is_open = co_await reader_.read(body.bytes());
    if (!is_open || is_ending_) break;

    const auto kind = static_cast<Kind>(header.get(protocol::kKind));
    if (writer_.backlog() > kMaxBacklog) {
      fail("does not take what it asks for");
    } else if (kind == Kind::kRead) {
      take_read(body.bytes());
    } else {
      take_answer(kind, body.bytes());
    }
  }
  fail("");
}

void HelperSession::take_read(Bytes body) {
  const std::optional<Extent> range = protocol::decode<Extent>(body);
  // It says that it is ready only once it is in its sandbox.
  if (!range || (sent_ && sent_->request.kind == Kind::kHello)) return fail(kNonsense);
  if (read_) return fail("asked for several reads at once");
  if (range->length > protocol::kMaxReadBytes) return fail("asked for too long a read");
  if (range->offset >= disk_.bytes || !disk_.holds(*range))
    return fail("asked for a read that is not whole sectors of the disk");
  read_ = range;
  changed_.notify();
}

void HelperSession::take_answer(Kind kind, Bytes body) {
  if (!sent_) return fail(kNonsense);
  const Request& request = sent_->request;
  sent_->answer = check_answer(request.kind, kind, body, disk_, request.max_bytes);
  if (!sent_->answer) return fail(kNonsense);
  if (request.kind == Kind::kHello && kind == Kind::kRefusal)
    return fail("refuses to run: " + std::get<Failure>(*sent_->answer).reason);
  std::exchange(sent_, nullptr)->done.notify();
  send_next_call();
  changed_.notify();
}

void HelperSession::send_next_call() {
  while (!sent_ && !queue_.empty() && !is_ending_) {
    std::shared_ptr<Call> next = std::move(queue_.front());
    queue_.pop_front();
    const Kind kind = next->request.kind;
    if (kind != Kind::kHello && kind != Kind::kPing) {
      if (next.use_count() == 1) continue;
      quota_.grant(kind == Kind::kQuestion ? kHintsGrant : kQueryGrant);
    }
    send_changes();
    send(kind, next->request.body);
    sent_ = std::move(next);
    sent_at_ = scheduler_.now();
    disk_time_ = {};
    changed_.notify();
  }
}

void HelperSession::send_changes() {
  if (!changes_.empty()) send(Kind::kChanges, protocol::encode(changes_.take()));
  changes_due_ = kNever;
}

void HelperSession::send(Kind kind, Bytes body) {
  writer_.add_copy(protocol::header_of(kind, body.size()).bytes());
  writer_.add_copy(body);
}

Task<> HelperSession::serve_reads() {
  while (!is_ending_) {
    if (!read_) {
      co_await changed_.wait();
      continue;
    }
    const Time began = scheduler_.now();
    const Time start = quota_.charge(read_->length, began);
    if (start == kNever) fail("read much more than the volume's use can explain");
    while (!is_ending_ && !sent_ && scheduler_.now() < start) co_await changed_.wait_until(start);
    co_await serve_read(*read_);
    read_.reset();
    disk_time_ += scheduler_.now() - std::max(began, sent_at_);
    changed_.notify();
  }
}

// A helper takes what it cannot read for damage. So if the whole origin is away, its map must go.
Task<> HelperSession::serve_read(Extent range) {
  Status status = Status::kBusy;
  SliceList data;
  for (int tries = 0; tries < kBusyDiskTries && status == Status::kBusy; ++tries) {
    if (tries > 0) co_await scheduler_.sleep(kBusyDiskPause);
    if (is_ending_) co_return;
    Device* device = source_();
    if (device == nullptr || device->disk() == nullptr)
      co_return retire("was stopped: the disk is not ready");
    if (!check_disk(*device->disk())) co_return;
    data.clear();
    status = co_await device->read({range, 0, IoClass::kPrefetch}, data);
  }
  if (status == Status::kMediumError) co_return send(Kind::kData, {});
  if (status != Status::kOk) co_return fail(fmt::format("could not read the origin: {}", describe(status)));
  // Copied, so that a helper that is slow holds none of the device's memory.
  writer_.add_copy(protocol::header_of(Kind::kData, size_of(data)).bytes());
  for (const Slice& piece : data) writer_.add_copy(piece.bytes());
}

Task<> HelperSession::watch() {
  while (!is_ending_) {
    const Time next = sent_ ? watch_call() : watch_silence();
    if (!is_ending_) co_await changed_.wait_until(next);
  }
}

Time HelperSession::watch_call() {
  const Time overdue = sent_at_ + kLongestCall * limits_.hang_after;
  const Time limit = read_ ? overdue : std::min(overdue, sent_at_ + disk_time_ + limits_.hang_after);
  if (scheduler_.now() >= limit) fail("stopped answering");
  return limit;
}

Time HelperSession::watch_silence() {
  const Time now = scheduler_.now();
  const Time idle_at = last_used_ + limits_.idle_after;
  if (now >= idle_at) retire("was stopped because it was idle");

  // A helper that hangs between calls must not keep a processor busy until the next one.
  const Time ping_at = sent_at_ + kPingEvery * limits_.hang_after;
  if (now >= ping_at) {
    queue_.push_back(std::make_shared<Call>(scheduler_, Request{}));
    send_next_call();
    return now;
  }

  // Changes wait here, where they are bounded, while the helper cannot act on them.
  if (now >= changes_due_ && !read_ && writer_.backlog() == 0) send_changes();
  return std::min({idle_at, ping_at, now >= changes_due_ ? now + kChangeDelay : changes_due_});
}

}  // namespace splaygate::layout
