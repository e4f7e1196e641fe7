#pragma once

#include <sys/socket.h>

#include <array>
#include <string>

#include "tools/rig/ports.h"

namespace splaygate::test {

inline io::Fd send_request(uint16_t port, const std::string& request) {
  io::Fd fd = rig::connect_to(port);
  const timeval patience{30, 0};
  setsockopt(fd.get(), SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
  send(fd.get(), request.data(), request.size(), MSG_NOSIGNAL);
  return fd;
}

// Throws unless the other side closes.
inline std::string read_to_end(const io::Fd& fd) {
  std::string text;
  std::array<char, 65536> chunk{};
  ssize_t count = 0;
  while ((count = read(fd.get(), chunk.data(), chunk.size())) > 0)
    text.append(chunk.data(), static_cast<size_t>(count));
  if (count < 0 && errno == EAGAIN) throw std::runtime_error("the connection stays open");
  return text;
}

// With its head. Empty if nothing listens.
inline std::string http_get(uint16_t port, const std::string& path) {
  return read_to_end(send_request(port, "GET " + path + " HTTP/1.0\r\n\r\n"));
}

inline std::string body_of(const std::string& answer) { return answer.substr(answer.find("\r\n\r\n") + 4); }

}  // namespace splaygate::test
