#include "tools/benchmarks/touch/mount.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/mount.h>

#include <filesystem>

#include "base/text.h"
#include "tools/benchmarks/touch/interruption.h"

namespace splaygate::bench::touch {

void check_mounting() {
  if (geteuid() != 0) throw std::runtime_error("this benchmark mounts file systems, so run it as root");
  for (const char* device : {"/dev/fuse", "/dev/loop-control"}) {
    if (io::Fd(open(device, O_RDWR | O_CLOEXEC))) continue;
    throw std::runtime_error(
        fmt::format("this benchmark cannot mount file systems here: {}: {}", device, io::error_text(errno)));
  }
  const rig::Scratch scratch;
  if (mount("none", scratch.path("").c_str(), "tmpfs", 0, nullptr) != 0)
    throw std::runtime_error("this benchmark cannot mount file systems here; a container must be privileged");
  umount2(scratch.path("").c_str(), MNT_DETACH);
}

Mount::Point::~Point() { umount2(path.c_str(), MNT_DETACH); }

Mount::Mount(const Tap& tap, const Place& place)
    : file_(scratch_.text_file("lun", "")),
      root_(scratch_.path("root")),
      qemu_({"qemu-storage-daemon", "--blockdev", tap.block_device("lun"), "--export",
             "type=fuse,id=file,node-name=lun,writable=on,mountpoint=" + file_.path}) {
  const auto is_shown = [this] {
    std::error_code error;
    return std::filesystem::file_size(file_.path, error) > 0 && !error;
  };
  await([&] { return is_shown() || qemu_.wait(Duration::zero()); }, std::chrono::seconds(30));
  if (!is_shown()) throw std::runtime_error("QEMU cannot show the LUN as a file:\n" + qemu_.output());
  attach_loop_device(place.range);
  std::filesystem::create_directory(root_.path);
  started_ = rig::now();
  // Copies of one image are mounted side by side.
  execute({"mount", "-t", place.type, "-o", place.type == "xfs" ? "noatime,nouuid" : "noatime", device_,
           root_.path});
}

// A device that is detached while it is open stays until its last user has gone.
void Mount::attach_loop_device(Extent range) {
  device_ = trimmed(rig::run_checked({"losetup", "--find", "--show", "--direct-io=on", "--offset",
                                      std::to_string(range.offset), "--sizelimit",
                                      std::to_string(range.length), file_.path}));
  device_in_use_ = io::Fd(open(device_.c_str(), O_RDONLY | O_CLOEXEC));
  rig::run_checked({"losetup", "--detach", device_});
  if (!device_in_use_) throw std::runtime_error("cannot open " + device_);
}

void Mount::start(const std::string& command) {
  command_ = std::make_unique<rig::Process>(
      rig::Words{"env", "--chdir", root_.path, "LC_ALL=C", "bash", "-o", "pipefail", "-c", command});
}

std::string Mount::run(const std::string& command) {
  start(command);
  return await_success(*command_, command);
}

void Mount::check() {
  if (command_->wait(Duration::zero())) await_success(*command_, "a job");
}

void Mount::unmount() { execute({"umount", root_.path}); }

void Mount::execute(const rig::Words& command) {
  command_ = std::make_unique<rig::Process>(command);
  await_success(*command_, command[0]);
}

}  // namespace splaygate::bench::touch
