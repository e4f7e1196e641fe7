#include "gateway/io/writer.h"

#include <poll.h>
#include <climits>
#include "base/record.h"

namespace splaygate::io {
namespace {

// What is left of `pieces` after `sent` bytes.
std::span<iovec> skip(std::span<iovec> pieces, size_t sent) {
  while (sent > 0 && sent >= pieces.front().iov_len) {
    sent -= pieces.front().iov_len;
    pieces = pieces.subspan(1);
  }
  if (sent > 0) {
    pieces.front().iov_base = static_cast<uint8_t*>(pieces.front().iov_base) + sent;
    pieces.front().iov_len -= sent;
  }
  return pieces;
}

}  // namespace

void Writer::Batch::resolve_copies() {
  uint8_t* next = copied.data();
  for (iovec& piece : pieces) {
    if (piece.iov_base == nullptr) piece.iov_base = std::exchange(next, next + piece.iov_len);
  }
}

void Writer::Batch::clear() {
  pieces.clear();
  copied.clear();
  slices.clear();
  grants.clear();
}

Writer::Writer(Socket& socket)
    : socket_(socket), work_(socket.loop().scheduler()), progress_(socket.loop().scheduler()) {}

Task<> Writer::run() {
  while (!socket_.aborted() && (!finishing_ || backlog_ != 0)) {
    if (filling_.pieces.empty()) {
      co_await work_.wait();
      continue;
    }
    std::swap(filling_, sending_);
    sending_.resolve_copies();
    compacted_ = false;
    for (unsent_ = sending_.pieces; !unsent_.empty() && !socket_.aborted();) {
      msghdr message{};
      message.msg_iov = unsent_.data();
      message.msg_iovlen = std::min<size_t>(unsent_.size(), IOV_MAX);
      const int sent = co_await socket_.loop().send(socket_.fd(), message);
      if (sent == -EAGAIN && !socket_.aborted()) {
        blocked_ = true;
        co_await socket_.loop().poll(socket_.fd(), POLLOUT);
        blocked_ = false;
        continue;
      }
      if (sent <= 0) {
        socket_.abort();
        break;
      }
      unsent_ = skip(unsent_, static_cast<size_t>(sent));
      backlog_ -= static_cast<size_t>(sent);
      last_progress_ = socket_.loop().scheduler().now();
      progress_.notify();
    }
    sending_.clear();
    if (compacted_) sending_ = {};
  }
  socket_.abort();
  ended_ = true;
  filling_.clear();
  backlog_ = 0;
  progress_.notify();
}

void Writer::add_copy(Bytes bytes) {
  if (ended_ || bytes.empty()) return;
  append(filling_.copied, bytes);
  if (!filling_.pieces.empty() && filling_.pieces.back().iov_base == nullptr) {
    filling_.pieces.back().iov_len += bytes.size();
  } else {
    filling_.pieces.push_back({nullptr, bytes.size()});
  }
  note_added(bytes.size());
}

void Writer::add(Slice slice) {
  if (ended_ || slice.empty()) return;
  auto* start = const_cast<uint8_t*>(slice.bytes().data());
  iovec* last = filling_.pieces.empty() ? nullptr : &filling_.pieces.back();
  if (last != nullptr && last->iov_base != nullptr &&
      static_cast<uint8_t*>(last->iov_base) + last->iov_len == start) {
    last->iov_len += slice.size();
  } else {
    filling_.pieces.push_back({start, slice.size()});
  }
  note_added(slice.size());
  filling_.slices.push_back(std::move(slice));
}

void Writer::hold(Grant grant) {
  if (backlog_ == 0 || (compacted_ && filling_.pieces.empty())) return;
  (filling_.pieces.empty() ? sending_ : filling_).grants.push_back(std::move(grant));
}

void Writer::finish() {
  finishing_ = true;
  work_.notify();
}

bool Writer::compact(Account& account) {
  if (!blocked_ || (compacted_ && filling_.slices.empty() && filling_.grants.empty())) return true;
  std::optional<Grant> memory = account.try_take(backlog_);
  if (!memory) return false;
  Batch copy;
  copy.copied.reserve(backlog_);
  filling_.resolve_copies();
  for (const std::span<iovec> pieces : {unsent_, std::span(filling_.pieces)}) {
    for (const iovec& piece : pieces)
      append(copy.copied, {static_cast<const uint8_t*>(piece.iov_base), piece.iov_len});
  }
  copy.pieces.push_back({copy.copied.data(), copy.copied.size()});
  copy.grants.push_back(std::move(*memory));
  sending_ = std::move(copy);
  filling_ = {};
  unsent_ = sending_.pieces;
  compacted_ = true;
  return true;
}

void Writer::note_added(size_t bytes) {
  if (backlog_ == 0) last_progress_ = socket_.loop().scheduler().now();
  backlog_ += bytes;
  work_.notify();
}

}  // namespace splaygate::io
