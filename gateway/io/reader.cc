#include "gateway/io/reader.h"

#include <cstring>

namespace splaygate::io {

Operation Reader::start_refill() {
  std::memmove(buffer_, buffer_ + begin_, end_ - begin_);
  end_ -= std::exchange(begin_, 0);
  return socket_.loop().receive(socket_.fd(), {buffer_ + end_, kCapacity - end_});
}

bool Reader::end_refill(int result) {
  if (!note_input(result)) return false;
  end_ += static_cast<size_t>(result);
  drained_ = end_ < kCapacity;
  return true;
}

bool Reader::note_input(int result) {
  if (result <= 0 || socket_.aborted()) return false;
  last_input_ = socket_.loop().scheduler().now();
  return true;
}

Task<bool> Reader::need(size_t bytes) {
  SG_CHECK(bytes <= kCapacity);
  bool open = true;
  while (open && buffered().size() < bytes) open = co_await refill();
  co_return open;
}

size_t Reader::read_some(MutableBytes into) {
  if (!buffered().empty()) {
    const size_t taken = std::min(into.size(), buffered().size());
    std::copy_n(buffered().begin(), taken, into.begin());
    consume(taken);
    return taken;
  }
  if (into.size() < kCapacity || drained_) return 0;
  // An error shows again in the refill that follows.
  const ssize_t count = recv(socket_.fd(), into.data(), into.size(), MSG_DONTWAIT);
  if (!note_input(static_cast<int>(count))) return 0;
  return static_cast<size_t>(count);
}

bool Reader::take_arrived(MutableBytes& rest) {
  while (!rest.empty()) {
    const size_t taken = read_some(rest);
    if (taken == 0) return false;
    rest = rest.subspan(taken);
  }
  return true;
}

Task<bool> Reader::read(MutableBytes into) {
  bool open = true;
  while (open && !take_arrived(into)) open = co_await refill();
  co_return open;
}

}  // namespace splaygate::io
