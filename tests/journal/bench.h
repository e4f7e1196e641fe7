#pragma once

#include <list>

#include "blockcache/journal/write_back.h"
#include "tests/journal/volatile_origin.h"
#include "tests/support/memory_state_file.h"
#include "tests/support/simulated_device.h"
#include "tests/support/simulated_time.h"
#include "tests/support/text.h"

namespace splaygate::test {

using namespace std::chrono_literals;
using journal::DestageOrder;
using journal::WriteBack;
using Outcome = journal::Opening::Outcome;

#ifdef __SANITIZE_ADDRESS__
inline constexpr bool kSlowBuild = true;
#else
inline constexpr bool kSlowBuild = false;
#endif

// A node with a journal and two volumes, "a" and "b", that can be stopped, killed and started again.
class Bench {
 public:
  static constexpr size_t kVolumes = 2;

  struct Volume {
    Volume(Scheduler& scheduler, uint64_t bytes) : origin(scheduler, bytes) {}

    VolatileOrigin origin;
    bool enabled = true;
    std::optional<uint64_t> generation = 1;
    uint64_t calls = 0;
    std::optional<WriteBack> stage;
  };

  explicit Bench(uint64_t medium_bytes = kMiB, uint64_t disk_bytes = 4 * kMiB, uint64_t seed = 1);

  // Nothing is running until the journal has opened.
  void begin_start();
  Outcome start();
  // Yields what WriteBack::stop() did for all volumes.
  bool stop(Duration time_to_drain = 10s);
  void kill();
  void cut_power();
  // Puts in another medium, while nothing is running.
  void insert(Data contents);

  // Moves the clock until `done`, for at most `limit`. Yields `done()`.
  bool run_until(const std::function<bool()>& done, Duration limit = 600s);
  void run_for(Duration time) { run_clock(scheduler, scheduler.now() + time); }
  template <class T>
  T await(Task<T> task) {
    std::optional<T> result;
    Gate gate(scheduler);
    gate.spawn(store_result(std::move(task), result));
    run_until([&] { return result.has_value(); });
    return std::move(result).value();
  }
  Time in(Duration time) const { return scheduler.now() + time; }

  // Shorthands, on blocks of 4 KiB.
  WriteBack& stage(size_t volume = 0) { return *volumes[volume].stage; }
  VolatileOrigin& origin(size_t volume = 0) { return volumes[volume].origin; }
  static WriteOp block_write(uint64_t block, Stamp stamp, bool fua = true, uint64_t blocks = 1);
  Status write(uint64_t block, Stamp stamp, bool fua = true, size_t volume = 0);
  Stamp read(uint64_t block, size_t volume = 0);
  Stamp at_origin(uint64_t block, size_t volume = 0) { return origin(volume).sectors[block * 8].front(); }
  Status drain(size_t volume = 0) { return await(stage(volume).destaged(stage(volume).mark(), in(100s))); }
  void fail_origin(Status status, size_t volume = 0);
  // Where the medium has that block's data.
  uint64_t address_of(uint64_t block, Stamp stamp) const;

  Scheduler scheduler;
  Random random;
  KeptLog log;
  std::optional<SimulatedDevice> medium;
  bool medium_present = true;
  std::function<void()> on_new_medium = [] {};
  MemoryStateFile state;
  journal::Journal::Options options{.nonce = 1};
  DestageOrder order = DestageOrder::kOrdered;
  Duration timeout = 5s;
  Duration round_trip{};
  Duration time_per_epoch{};
  std::optional<journal::Journal> journal;
  std::optional<journal::Opening> opening;
  std::deque<Volume> volumes;
  std::optional<Gate> process;  // its tasks die with it

 private:
  // Knows which writes the kernel would still finish if the process died.
  class Kernel final : public LocalDevice {
   public:
    explicit Kernel(Bench& bench) : bench_(bench) {}

    std::string location() const override { return bench_.medium->location(); }
    uint64_t bytes() const override { return bench_.medium->bytes(); }
    Task<Status> read(uint64_t offset, MutableBytes into) override {
      return bench_.medium->read(offset, into);
    }
    Task<Status> write(uint64_t offset, Bytes data, bool durable) override;
    Task<Status> sync() override { return bench_.medium->sync(); }

    std::list<Extent> unfinished;

   private:
    Bench& bench_;
  };

  Task<> open();
  Task<bool> shut_down(Time deadline);
  Task<Status> apply(Volume& volume, std::vector<Epoch> epochs);

  Kernel kernel_{*this};
};

}  // namespace splaygate::test
