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
constexpr int kCarriesPerTurn = 16;
// The answer to a ping waits behind these.
constexpr int kMaxUnsentBytes = 128 * kKiB;

bool would_wait() { return errno == EAGAIN || errno == EINTR; }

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
}

bool FilteredSocket::receive(const Service& let_read) {
  std::array<uint8_t, kCarriedBytes> chunk;  // NOLINT(*-member-init): only what is filled is used
  for (int carries = 0; carries < kCarriesPerTurn; ++carries) {
    const size_t kept = partial_header_.size();
    std::ranges::copy(partial_header_, chunk.begin());
    const ssize_t count = recv(get(), &chunk[kept], chunk.size() - kept, MSG_DONTWAIT);
    if (count <= 0) return count < 0 && would_wait();

    const MutableBytes arrived(chunk.data(), kept + static_cast<size_t>(count));
    const size_t passed = filter_.from_origin(arrived);
    if (!hand_over(arrived.first(passed), let_read) || !filter_.fault().empty()) return false;
    const Bytes rest = arrived.subspan(passed);
    partial_header_.assign(rest.begin(), rest.end());
    if (arrived.size() < chunk.size()) break;
  }
  return true;
}

// libiscsi stops after a PDU if no command is outstanding.
bool FilteredSocket::hand_over(Bytes bytes, const Service& let_read) {
  while (!bytes.empty()) {
    const ssize_t count = ::send(near_end_.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL);
    if (count <= 0) return false;
    bytes = bytes.subspan(static_cast<size_t>(count));
    for (auto unread = static_cast<int>(count); unread > 0;) {
      if (!let_read()) return false;
      const int before = std::exchange(unread, unread_bytes(library_socket_));
      if (unread == before) return false;
    }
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

    const size_t before = unfiltered_.size();
    if (!fetch_output(let_write)) return Progress::kEnded;
    if (unfiltered_.size() > before) continue;
    if (unfiltered_.empty()) buffer_ = Buffer();
    return Progress::kDone;
  }
}

// Adds to `unfiltered_`, which is at most a part of a header.
bool FilteredSocket::fetch_output(const Service& let_write) {
  if (!let_write()) return false;
  if (buffer_.bytes().empty()) buffer_ = Buffer(kCarriedBytes);
  const MutableBytes room = buffer_.bytes();
  const size_t kept = unfiltered_.size();
  if (kept > 0) std::memmove(room.data(), unfiltered_.data(), kept);
  const ssize_t count = recv(near_end_.get(), &room[kept], room.size() - kept, 0);
  unfiltered_ = room.first(kept + static_cast<size_t>(std::max<ssize_t>(count, 0)));
  return count > 0 || (count < 0 && would_wait());
}

FilteredSocket::Progress FilteredSocket::transmit(Bytes& bytes) const {
  if (bytes.empty()) return Progress::kDone;
  const ssize_t count = ::send(get(), bytes.data(), bytes.size(), MSG_DONTWAIT | MSG_NOSIGNAL);
  if (count < 0) return would_wait() ? Progress::kBlocked : Progress::kEnded;
  bytes = bytes.subspan(static_cast<size_t>(count));
  return bytes.empty() ? Progress::kDone : Progress::kBlocked;
}

}  // namespace splaygate::origin
