#include "tools/splaylayout/daemon_link.h"

#include <poll.h>
#include <sys/socket.h>

#include <cerrno>

namespace splaygate::layout {

std::optional<DaemonLink::Message> DaemonLink::receive() {
  if (kept_.empty()) return receive_new();
  Message message = std::move(kept_.front());
  kept_.pop_front();
  return message;
}

bool DaemonLink::wait(int milliseconds) {
  pollfd input{socket_, POLLIN, 0};
  return !kept_.empty() || !is_open_ || poll(&input, 1, milliseconds) > 0;
}

void DaemonLink::send(protocol::Kind kind, Bytes body) {
  const std::vector<uint8_t> message = joined(protocol::header_of(kind, body.size()).bytes(), body);
  for (Bytes rest = message; is_open_ && !rest.empty();) {
    const ssize_t sent = ::send(socket_, rest.data(), rest.size(), MSG_NOSIGNAL);
    if (sent > 0) rest = rest.subspan(static_cast<size_t>(sent));
    is_open_ = sent > 0 || errno == EINTR;
  }
}

std::vector<uint8_t> DaemonLink::read_disk(Extent range) {
  send(protocol::Kind::kRead, protocol::encode(range));
  while (std::optional<Message> message = receive_new()) {
    if (message->kind == protocol::Kind::kData) return std::move(message->body);
    kept_.push_back(std::move(*message));
  }
  return {};
}

std::optional<DaemonLink::Message> DaemonLink::receive_new() {
  std::array<uint8_t, protocol::Header::kSize> start{};
  if (!fill(start)) return std::nullopt;
  const protocol::Header header(start);
  is_open_ = header.get(protocol::kBodyBytes) <= protocol::kMaxBodyBytes;
  if (!is_open_) return std::nullopt;
  Message message{static_cast<protocol::Kind>(header.get(protocol::kKind)),
                  std::vector<uint8_t>(header.get(protocol::kBodyBytes))};
  if (!fill(message.body)) return std::nullopt;
  return message;
}

bool DaemonLink::fill(MutableBytes into) {
  while (is_open_ && !into.empty()) {
    const ssize_t count = recv(socket_, into.data(), into.size(), MSG_WAITALL);
    if (count > 0) into = into.subspan(static_cast<size_t>(count));
    is_open_ = count > 0 || (count < 0 && errno == EINTR);
  }
  return is_open_;
}

}  // namespace splaygate::layout
