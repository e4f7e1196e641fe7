#pragma once

#include "base/log.h"
#include "base/range_lock.h"
#include "gateway/io/fd.h"
#include "gateway/io/side_thread.h"
#include "gateway/origin/origin.h"

namespace splaygate::origin {

// A local file or block device, through the kernel's page cache.
class FileOrigin final : public Origin {
 public:
  struct Options {
    std::string volume;
    std::string path;
    uint32_t sector_bytes = 0;  // 0: the device's own, or 512 for a file
    bool read_only = false;
    bool locks = true;
  };

  // Opens and locks it. Throws std::runtime_error with a line that names the cause.
  FileOrigin(io::Loop& loop, Log& log, Options options);

  const DiskInfo* disk() const override { return &disk_; }
  Task<Status> read(Reading reading, Gather& out) override;
  Task<Status> change(Change change) override;
  Task<Status> flush() override;
  Task<Status> allocation(Extent range, Allocation& out) override;

  std::string location() const override { return options_.path; }
  std::string problem() const override { return problem_; }
  Fence fence() const override { return Fence::kLocal; }
  Task<> start() override { co_return; }
  Task<bool> stop() override;

 private:
  Status fail(std::string_view operation, int error);
  Status lose_writes(int error);

  io::Loop& loop_;
  Log& log_;
  Options options_;
  io::Fd fd_;
  io::SideThread seeker_;
  RangeLock turns_;  // the page cache lets a read see a write that is half done
  DiskInfo disk_;
  std::string problem_;
  bool writes_lost_ = false;
};

}  // namespace splaygate::origin
