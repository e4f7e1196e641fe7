#pragma once

#include "base/gate.h"
#include "base/log.h"
#include "base/range_lock.h"
#include "gateway/io/fd.h"
#include "gateway/io/open_file.h"
#include "gateway/io/side_thread.h"
#include "gateway/origin/origin.h"

namespace splaygate::origin {

// A local file or block device, through the kernel's page cache. The one that was opened stays the disk,
// whatever becomes of its path. It takes no changes once the next start would not find them.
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

  const DiskInfo* disk() const override { return emptied_ ? nullptr : &disk_; }
  Task<Status> read(ReadRequest request, SliceList& out) override;
  Task<Status> change(WriteOp change) override;
  Task<Status> flush() override;
  Task<Status> allocation(Extent range, Allocation& out) override;

  std::string location() const override { return options_.path; }
  std::string problem() const override;
  std::string last_refusal() const override { return last_refusal_; }
  std::string alarm() const override;
  Fence fence() const override { return Fence::kLocal; }
  bool accept_other_disk(Accepted as) override;
  Task<std::optional<Failure>> rescan() override;
  Task<> start() override;
  Task<bool> stop() override;

 private:
  struct Opened {
    std::shared_ptr<const io::Fd> fd;
    DiskInfo disk;
  };

  static Result<Opened> open_file(const Options& options);
  Task<> watch();
  Task<> look();
  Task<> reopen();
  bool follow_condition();
  void note(io::Whereabouts whereabouts);
  bool is_gone() const;
  Status fail(std::string_view operation, int error);
  Status lose_writes(int error);

  io::Loop& loop_;
  Log& log_;
  Options options_;
  std::shared_ptr<const io::Fd> fd_;  // whoever waits with it keeps a copy
  io::SideThread side_thread_;
  RangeLock turns_;  // the page cache lets a read see a write that is half done
  DiskInfo disk_;
  io::Whereabouts whereabouts_ = io::Whereabouts::kInPlace;
  std::string sync_failure_;
  std::string open_failure_;  // of the file in its place
  std::string last_refusal_;
  bool emptied_ = false;  // it is shorter than a sector
  bool writes_lost_ = false;
  bool accepted_ = false;
  bool stopping_ = false;
  Signal wake_;
  Gate gate_;
};

}  // namespace splaygate::origin
