#include "gateway/daemon/platform.h"

#include <random>

#include "gateway/io/files.h"

namespace splaygate {

blockcache::Meter::Clock LinuxPlatform::clock() {
  return []() -> Duration { return std::chrono::steady_clock::now().time_since_epoch(); };
}

uint64_t LinuxPlatform::random_number() {
  std::random_device source;
  return uint64_t{source()} << 32 | source();
}

Task<int> LinuxPlatform::run_blocking(std::function<void()> work) {
  io::SideThread thread(loop_);
  co_return co_await thread.run(std::move(work));
}

// Only state_dir is made. Another folder that is missing may be a disk that is not mounted.
io::FileDevice::Opened LinuxPlatform::open_device(const io::FileDevice::Options& options) {
  try {
    io::make_private_folder(state_dir_, "state_dir");
  } catch (const std::system_error& error) {
    return {nullptr, error.what()};
  }
  return io::FileDevice::open(loop_, options);
}

}  // namespace splaygate
