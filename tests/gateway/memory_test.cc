#include "blockcache/volume/memory.h"

#include <sys/mman.h>
#include <sys/resource.h>

#include <filesystem>
#include <fstream>

#include "gateway/io/memory_limit.h"
#include "tests/support/bytes.h"
#include "tests/support/simulated_time.h"
#include "tools/rig/files.h"

namespace splaygate::blockcache {
namespace {

using namespace std::chrono_literals;
using namespace test;

uint64_t status_bytes(const std::string& field) {
  std::ifstream status("/proc/self/status");
  for (std::string word; status >> word && word != field;) continue;
  uint64_t kibibytes = 0;
  status >> kibibytes;
  return kibibytes * kKiB;
}

bool is_resident(const uint8_t* byte) {
  const auto page = static_cast<uintptr_t>(sysconf(_SC_PAGESIZE));
  unsigned char resident = 0;
  EXPECT_EQ(mincore(const_cast<uint8_t*>(byte - reinterpret_cast<uintptr_t>(byte) % page), 1, &resident), 0);
  return (resident & 1U) != 0;
}

struct FullMemory {
  FullMemory(uint64_t bytes, uint64_t block_bytes)
      : memory(scheduler, bytes, kDefaultPolicy, io::arena_ceiling()) {
    const Data block = filled(block_bytes, 7);
    for (uint64_t at = 0; at < bytes; at += block_bytes) memory.cache.fill(volume, at, block);
  }

  Task<> resize(uint64_t bytes) {
    const std::optional<Failure> failure = co_await memory.resize(bytes);
    outcomes.push_back(failure ? failure->reason : "done");
  }

  Scheduler scheduler;
  Memory memory;
  VolumeId volume = memory.cache.add_volume();
  std::vector<std::string> outcomes;
  Gate gate{scheduler};
};

TEST(Resizing, AShrinkTakesManyTurnsAndGivesBackTheArenaAndItsRecords) {
  FullMemory full(192 * kMiB, kMinBlockBytes);
  const uint64_t before = status_bytes("RssAnon:");
  full.gate.spawn(full.resize(kMiB));
  full.scheduler.run();
  EXPECT_GT(full.memory.cache.usage().arena_bytes, 190 * kMiB);
  run_clock(full.scheduler);
  EXPECT_EQ(full.outcomes, std::vector<std::string>{"done"});
  EXPECT_EQ(full.memory.cache.usage().used_bytes, kMiB);
  // The records were 8 MiB.
  EXPECT_GT(before - status_bytes("RssAnon:"), 191 * kMiB + 4 * kMiB);
}

TEST(Resizing, APinThatStaysHoldsNeitherTheShrinkNorMoreThanItsOwnPages) {
  FullMemory full(32 * kMiB, kMaxBlockBytes);
  Slice pin = full.memory.cache.find(full.volume, {30 * kMiB, 4 * kKiB}).data;
  const uint8_t* pinned = pin.bytes().data();
  full.gate.spawn(full.resize(4 * kMiB));
  run_clock(full.scheduler, Time() + 1ms);
  EXPECT_EQ(full.outcomes, std::vector<std::string>{"done"});
  EXPECT_FALSE(is_resident(pinned - 8 * kMiB));
  run_clock(full.scheduler, Time() + 1min);
  EXPECT_TRUE(same(pin.bytes(), filled(4 * kKiB, 7)));
  EXPECT_EQ(full.memory.cache.find(full.volume, {30 * kMiB, 4 * kKiB}).data.size(), 4 * kKiB);
  pin = {};
  run_clock(full.scheduler);
  EXPECT_FALSE(is_resident(pinned));
}

TEST(Resizing, EvictedBlocksWaitForABusyChainButNotForEver) {
  FullMemory full(8 * kMiB, kMaxBlockBytes);
  uint64_t handed_on = 0;
  full.memory.cache.set_eviction_hook([&](const Block&, Bytes data) { handed_on += data.size(); },
                                      [&] { return handed_on > kMiB; });
  full.gate.spawn(full.resize(kMiB));
  run_clock(full.scheduler, Time() + 19s);
  EXPECT_LT(handed_on, 2 * kMiB);
  run_clock(full.scheduler, Time() + 21s);
  EXPECT_EQ(handed_on, 7 * kMiB);
  EXPECT_EQ(full.outcomes, std::vector<std::string>{"done"});
}

TEST(Resizing, OfOverlappingChangesTheLastCounts) {
  FullMemory full(8 * kMiB, kMaxBlockBytes);
  full.gate.spawn(full.resize(kMiB));
  full.memory.set_policy(PolicyKind::kS3Fifo);
  full.gate.spawn(full.resize(16 * kMiB));
  run_clock(full.scheduler);
  EXPECT_EQ(full.outcomes, (std::vector<std::string>{"done", "done"}));
  EXPECT_EQ(full.memory.cache.usage().arena_bytes, 16 * kMiB);
  EXPECT_EQ(full.memory.cache.policy(), PolicyKind::kS3Fifo);
}

TEST(Resizing, MemoryThatTheKernelRefusesChangesNothing) {
  FullMemory full(kMiB, kMaxBlockBytes);
  rlimit usual{};
  getrlimit(RLIMIT_DATA, &usual);
  const rlimit tight{status_bytes("VmData:") + 64 * kMiB, usual.rlim_max};
  ASSERT_EQ(setrlimit(RLIMIT_DATA, &tight), 0);
  full.gate.spawn(full.resize(256 * kMiB));
  setrlimit(RLIMIT_DATA, &usual);
  EXPECT_EQ(full.outcomes,
            std::vector<std::string>{"cannot reserve 255 MiB of memory: Cannot allocate memory"});
  EXPECT_EQ(full.memory.cache.usage().arena_bytes, kMiB);
  EXPECT_EQ(full.memory.cache.usage().used_bytes, kMiB);
}

TEST(MemoryLimit, TheLowestLimitOfTheControlGroupAndItsAncestorsCounts) {
  const rig::Scratch root;
  const auto write = [&](const std::string& name, std::string_view text) {
    std::filesystem::create_directories(std::filesystem::path(root.path(name)).parent_path());
    root.text_file(name, text);
  };
  const auto verdict = [&](uint64_t bytes) {
    return io::check_group_holds(bytes, root.path(".")).value_or(Failure{"fits"}).reason;
  };
  write("proc/self/cgroup", "0::/system.slice/splaygate.service\n");
  write("sys/fs/cgroup/system.slice/splaygate.service/memory.max", "max\n");
  EXPECT_EQ(verdict(200 * kMiB), "fits");
  write("sys/fs/cgroup/system.slice/memory.max", "268435456\n");
  EXPECT_EQ(verdict(180 * kMiB), "fits");
  EXPECT_NE(verdict(200 * kMiB).find("system.slice/memory.max allows 256 MiB"), std::string::npos);

  write("proc/self/cgroup", "5:cpu,cpuacct:/docker/1f\n4:memory:/docker/1f\n");
  write("sys/fs/cgroup/memory/memory.limit_in_bytes", "134217728\n");
  EXPECT_NE(verdict(100 * kMiB).find("memory.limit_in_bytes allows 128 MiB"), std::string::npos);
  EXPECT_NE(io::check_machine_holds(kTiB * 64).value().reason.find("this machine has"), std::string::npos);
}

}  // namespace
}  // namespace splaygate::blockcache
