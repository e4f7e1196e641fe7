#pragma once

#include <functional>
#include <memory>

#include "base/block/local_device.h"
#include "base/result.h"
#include "gateway/io/fd.h"
#include "gateway/io/loop.h"

namespace splaygate::io {

// A file or a block device, with direct I/O where its file system has that. It is locked while it is open.
class FileDevice final : public LocalDevice {
 public:
  struct Options {
    std::string path;
    uint64_t bytes = 0;      // 0: as large as it is
    std::string_view magic;  // a file that begins otherwise is never cut, and grows only if it is blank
    // Given the first MiB of a medium that has the magic, or is encrypted: how much of it must stay. Null:
    // nothing.
    std::function<uint64_t(Bytes start)> bytes_in_use{};
    uint64_t prewritten_bytes = 0;  // of a new file, so that a write there needs no change to its metadata
  };

  struct Opened {
    std::unique_ptr<LocalDevice> medium;  // null if there is a problem
    std::string problem{};
    bool refused = false;  // it is there, but somebody else's or not as configured
  };

  // Whether it is meant as a device, even if there is none now.
  static bool names_a_device(std::string_view path) {
    return path.starts_with("/dev/") && !path.starts_with("/dev/shm/");
  }

  // It blocks. It makes a missing file, for this user only, but not its folder.
  static Opened open(Loop& loop, const Options& options);

  FileDevice(Loop& loop, std::string path, Fd fd, uint64_t bytes)
      : loop_(loop), path_(std::move(path)), fd_(std::move(fd)), bytes_(bytes) {}

  std::string location() const override { return path_; }
  uint64_t bytes() const override { return bytes_; }
  std::string_view displacement() override;
  Task<> locate() override;
  Result<std::string> rescue(const std::string& path) const override;
  Buffer buffer_for_reading(size_t size) override { return loop_.buffer_for_reading(size); }
  Task<Status> read(uint64_t offset, MutableBytes into) override;
  Task<Status> write(uint64_t offset, Bytes data, bool durable) override;
  Task<Status> sync() override;

 private:
  Loop& loop_;
  std::string path_;
  Fd fd_;
  uint64_t bytes_;
  std::string_view displacement_;  // for good
  size_t reads_ = 0;               // in flight
};

}  // namespace splaygate::io
