#include "gateway/origin/filtered_socket.h"

#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

#include <cstring>

#include "base/extent.h"

namespace splaygate::origin {
namespace {

constexpr size_t kCarriedBytes = 64 * kKiB;
// Less is quicker to copy. So is what comes along with the header that follows a long run.
constexpr size_t kLeastSplicedBytes = 8 * kKiB;
constexpr int kCarriesPerTurn = 32;
// The answer to a ping waits behind these.
constexpr int kMaxUnsentBytes = 128 * kKiB;

bool would_wait() { return errno == EAGAIN || errno == EINTR; }

// Of a call that takes bytes from a socket.
ssize_t taken_by(ssize_t result) {
  if (result > 0) return result;
  return result < 0 && would_wait() ? 0 : -1;
}

ssize_t splice_between(int from, int to, size_t bytes) {
  return splice(from, nullptr, to, nullptr, bytes, SPLICE_F_NONBLOCK);
}

int unread_bytes(int socket) {
  int count = 0;
  return ioctl(socket, FIONREAD, &count) == 0 ? count : 0;
}

}  // namespace

int FilteredSocket::attach(int library_socket) {
  library_socket_ = library_socket;
  connection_ = io::Fd(fcntl(library_socket, F_DUPFD_CLOEXEC, 0));
  if (!connection_) return errno;
  // However it ends, the death of this process included, what has not been sent must never be.
  const linger reset{1, 0};
  setsockopt(get(), SOL_SOCKET, SO_LINGER, &reset, sizeof reset);
  setsockopt(get(), IPPROTO_TCP, TCP_NOTSENT_LOWAT, &kMaxUnsentBytes, sizeof kMaxUnsentBytes);
  return 0;
}

int FilteredSocket::interpose() {
  std::array<int, 2> ends{};
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, ends.data()) != 0) return errno;
  near_end_ = io::Fd(ends[0]);
  const io::Fd far_end(ends[1]);
  return dup3(far_end.get(), library_socket_, O_CLOEXEC) < 0 ? errno : 0;
}

void FilteredSocket::close() {
  connection_ = io::Fd();
  near_end_ = io::Fd();
  pipe_ = {};
}

bool FilteredSocket::may_splice(size_t bytes) {
  if (bytes < kLeastSplicedBytes) return false;
  if (std::array<int, 2> ends{}; !pipe_[0] && pipe2(ends.data(), O_NONBLOCK | O_CLOEXEC) == 0)
    pipe_ = {io::Fd(ends[0]), io::Fd(ends[1])};
  return static_cast<bool>(pipe_[0]);
}

bool FilteredSocket::receive(const Service& let_read) {
  size_t most = kCarriedBytes;
  for (int carries = 0; carries < kCarriesPerTurn; ++carries) {
    const bool splices = may_splice(filter_.blind_input());
    const ssize_t count = splices ? splice_input(let_read) : copy_input(most, let_read);
    if (count <= 0 || (!splices && std::cmp_less(count, most))) return count >= 0;
    most = splices ? kLeastSplicedBytes : kCarriedBytes;
  }
  return true;
}

ssize_t FilteredSocket::copy_input(size_t most, const Service& let_read) {
  // NOLINTNEXTLINE(*-member-init): only what is filled is used
  std::array<uint8_t, PduFilter::kMaxHeaderBytes + kCarriedBytes> chunk;
  const size_t kept = partial_header_.size();
  std::ranges::copy(partial_header_, chunk.begin());
  const ssize_t count = taken_by(recv(get(), &chunk[kept], most, MSG_DONTWAIT));
  if (count <= 0) return count;

  const MutableBytes arrived(chunk.data(), kept + static_cast<size_t>(count));
  Bytes passed = arrived.first(filter_.from_origin(arrived));
  const Bytes rest = arrived.subspan(passed.size());
  partial_header_.assign(rest.begin(), rest.end());
  while (!passed.empty()) {
    const ssize_t given = ::send(near_end_.get(), passed.data(), passed.size(), MSG_NOSIGNAL);
    if (given <= 0 || !let_read_all(static_cast<int>(given), let_read)) return -1;
    passed = passed.subspan(static_cast<size_t>(given));
  }
  return filter_.fault().empty() ? count : -1;
}

ssize_t FilteredSocket::splice_input(const Service& let_read) {
  const ssize_t count = taken_by(splice_between(get(), pipe_[1].get(), filter_.blind_input()));
  if (count > 0) filter_.count_input(static_cast<size_t>(count));
  for (ssize_t left = count; left > 0;) {
    const ssize_t given = splice_between(pipe_[0].get(), near_end_.get(), static_cast<size_t>(left));
    if (given <= 0 || !let_read_all(static_cast<int>(given), let_read)) return -1;
    left -= given;
  }
  return count;
}

// libiscsi stops after a PDU if no command is outstanding.
bool FilteredSocket::let_read_all(int unread, const Service& let_read) const {
  while (unread > 0) {
    if (!let_read()) return false;
    const int before = std::exchange(unread, unread_bytes(library_socket_));
    if (unread == before) return false;
  }
  return true;
}

FilteredSocket::Progress FilteredSocket::send(const Service& let_write) {
  while (true) {
    if (const Progress progress = transmit(filtered_); progress != Progress::kDone) return progress;
    answers_ = filter_.take_answers();
    filtered_ = answers_;
    if (!filtered_.empty()) continue;

    filtered_ = unfiltered_.first(filter_.to_origin(unfiltered_));
    unfiltered_ = unfiltered_.subspan(filtered_.size());
    if (!filtered_.empty()) continue;

    if (!let_write()) return Progress::kEnded;
    const ssize_t count = may_splice(filter_.blind_output()) ? splice_output() : copy_output();
    if (count > 0) continue;
    if (unfiltered_.empty()) buffer_ = Buffer();
    return count == 0 ? Progress::kDone : Progress::kEnded;
  }
}

MutableBytes FilteredSocket::buffer() {
  if (buffer_.bytes().empty()) buffer_ = Buffer(kCarriedBytes);
  return buffer_.bytes();
}

// Adds to `unfiltered_`, which is at most a part of a header.
ssize_t FilteredSocket::copy_output() {
  const MutableBytes room =
      buffer().first(std::exchange(spliced_last_, false) ? kLeastSplicedBytes : kCarriedBytes);
  const size_t kept = unfiltered_.size();
  if (kept > 0) std::memmove(room.data(), unfiltered_.data(), kept);
  const ssize_t count = taken_by(recv(near_end_.get(), &room[kept], room.size() - kept, 0));
  unfiltered_ = room.first(kept + static_cast<size_t>(std::max<ssize_t>(count, 0)));
  return count;
}

// What the connection has no room for becomes `filtered_`.
ssize_t FilteredSocket::splice_output() {
  const ssize_t count = taken_by(
      splice_between(near_end_.get(), pipe_[1].get(), std::min(filter_.blind_output(), kCarriedBytes)));
  if (count <= 0) return count;
  spliced_last_ = true;
  filter_.count_output(static_cast<size_t>(count));
  const ssize_t sent = taken_by(splice_between(pipe_[0].get(), get(), static_cast<size_t>(count)));
  if (sent < 0) return sent;
  if (sent == count) return count;
  const MutableBytes left = buffer().first(static_cast<size_t>(count - sent));
  filtered_ = left;
  return read(pipe_[0].get(), left.data(), left.size()) == std::ssize(left) ? count : -1;
}

FilteredSocket::Progress FilteredSocket::transmit(Bytes& bytes) const {
  if (bytes.empty()) return Progress::kDone;
  const ssize_t count = ::send(get(), bytes.data(), bytes.size(), MSG_DONTWAIT | MSG_NOSIGNAL);
  if (count < 0) return would_wait() ? Progress::kBlocked : Progress::kEnded;
  bytes = bytes.subspan(static_cast<size_t>(count));
  return bytes.empty() ? Progress::kDone : Progress::kBlocked;
}

}  // namespace splaygate::origin
