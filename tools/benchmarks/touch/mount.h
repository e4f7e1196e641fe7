#pragma once

#include <memory>

#include "tools/benchmarks/touch/tap.h"
#include "tools/rig/files.h"
#include "tools/rig/process.h"

namespace splaygate::bench::touch {

// Where a disk's file system is, as make-image says.
struct Place {
  std::string type;
  Extent range;
};

// Throws, with the reason, if this process could not make a Mount.
void check_mounting();

// A LUN's file system, mounted on this machine with nothing of it cached. QEMU shows the LUN as a file, and a
// loop device shows a part of that file as a disk, so neither an iSCSI driver nor the device mapper is
// needed.
//
// QEMU 7.2 mixes up the data of writes to that file that overlap in time, so it is only fit for reading.
class Mount : Immovable {
 public:
  Mount(const Tap& tap, const Place& place);

  // Leaves out the login to the LUN.
  Time started() const { return started_; }
  // Each runs a bash command in the file system's root, one at a time. run() returns its output.
  void start(const std::string& command);
  std::string run(const std::string& command);
  // Throws if what start() started has failed by now.
  void check();
  // Without this, the LUN is cut off as by a power failure, which cannot hang.
  void unmount();

 private:
  // A mount point, which is freed with this object even if it is busy.
  struct Point : Immovable {
    explicit Point(std::string given) : path(std::move(given)) {}
    ~Point();

    std::string path;
  };

  void attach_loop_device(Extent range);
  void execute(const rig::Words& command);

  // The order matters: QEMU ends first, and that fails whatever still waits for the LUN.
  rig::Scratch scratch_;
  Point file_;
  std::string device_;
  io::Fd device_in_use_;
  Point root_;
  std::unique_ptr<rig::Process> command_;
  rig::Process qemu_;
  Time started_;
};

}  // namespace splaygate::bench::touch
