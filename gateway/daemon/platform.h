#pragma once

#include "blockcache/volume/meter.h"
#include "gateway/io/file_device.h"
#include "gateway/io/local_state_file.h"
#include "gateway/layout/helpers.h"
#include "gateway/origin/file_origin.h"
#include "gateway/origin/iscsi_origin.h"

namespace splaygate {

// All that a volume's stack takes from the machine. The simulation has one of its own.
class Platform : Immovable {
 public:
  virtual ~Platform() = default;

  virtual Scheduler& scheduler() = 0;
  virtual blockcache::Meter::Clock clock() = 0;
  virtual uint64_t random_number() = 0;
  // Yields 0 once `work` has run off the loop, and otherwise an errno.
  virtual Task<int> run_blocking(std::function<void()> work) = 0;
  virtual std::unique_ptr<origin::Origin> iscsi_origin(Log& log, origin::IscsiSession::Options options,
                                                       Budget& unflushed_memory) = 0;
  // Of the device that `source` yields, while that is not null.
  virtual std::unique_ptr<blockcache::Layout> open_layout(std::string volume,
                                                          std::function<Device*()> source) = 0;

  // These may be called on any thread. The last two block, and the last throws std::runtime_error.
  virtual std::unique_ptr<StateFile> state_file(std::string path) = 0;
  virtual io::FileDevice::Opened open_device(const io::FileDevice::Options& options) = 0;
  virtual std::unique_ptr<origin::Origin> file_origin(Log& log, origin::FileOrigin::Options options) = 0;
};

class LinuxPlatform final : public Platform {
 public:
  LinuxPlatform(io::Loop& loop, Log& log, std::string state_dir)
      : loop_(loop), log_(log), state_dir_(std::move(state_dir)), helpers_(loop, log) {}

  Scheduler& scheduler() override { return loop_.scheduler(); }
  blockcache::Meter::Clock clock() override;
  uint64_t random_number() override;
  Task<int> run_blocking(std::function<void()> work) override;
  std::unique_ptr<origin::Origin> iscsi_origin(Log& log, origin::IscsiSession::Options options,
                                               Budget& unflushed_memory) override {
    return std::make_unique<origin::IscsiOrigin>(loop_, log, std::move(options), unflushed_memory);
  }
  std::unique_ptr<blockcache::Layout> open_layout(std::string volume,
                                                  std::function<Device*()> source) override {
    return helpers_.open(std::move(volume), std::move(source));
  }
  std::unique_ptr<StateFile> state_file(std::string path) override {
    return std::make_unique<io::LocalStateFile>(loop_, log_, std::move(path));
  }
  io::FileDevice::Opened open_device(const io::FileDevice::Options& options) override;
  std::unique_ptr<origin::Origin> file_origin(Log& log, origin::FileOrigin::Options options) override {
    return std::make_unique<origin::FileOrigin>(loop_, log, std::move(options));
  }

 private:
  io::Loop& loop_;
  Log& log_;
  std::string state_dir_;
  layout::Helpers helpers_;
};

}  // namespace splaygate
