#pragma once

#include <unistd.h>

#include <string>
#include <system_error>
#include <utility>

namespace splaygate::io {

// Owns a file descriptor.
class Fd {
 public:
  Fd() = default;
  explicit Fd(int fd) : fd_(fd) {}
  Fd(Fd&& other) noexcept : fd_(std::exchange(other.fd_, -1)) {}
  Fd& operator=(Fd other) noexcept {
    std::swap(fd_, other.fd_);
    return *this;
  }
  ~Fd() {
    if (fd_ >= 0) close(fd_);
  }

  int get() const { return fd_; }
  explicit operator bool() const { return fd_ >= 0; }

 private:
  int fd_ = -1;
};

// Takes errno, or its negative as io_uring reports it.
inline std::string error_text(int error) {
  return std::generic_category().message(error < 0 ? -error : error);
}

}  // namespace splaygate::io
