#include <thread>

#include "blockcache/volume/front_stages.h"
#include "blockcache/volume/origin_upstream.h"
#include "gateway/iscsi/connection.h"
#include "tests/support/memory_disk.h"
#include "tests/support/simulated_time.h"
#include "tests/support/socket_pair.h"
#include "tests/support/test_unit.h"
#include "tools/rig/raw_initiator.h"

namespace {

// Set on the thread whose allocations are counted.
thread_local std::atomic<uint64_t>* allocation_count = nullptr;

}  // namespace

// AddressSanitizer has its own operator new, and a hook for this.
#ifdef __SANITIZE_ADDRESS__
extern "C" void __sanitizer_malloc_hook(const volatile void* /*memory*/, size_t /*size*/) {
  if (allocation_count != nullptr) ++*allocation_count;
}
#else
void* operator new(size_t size) {
  if (allocation_count != nullptr) ++*allocation_count;
  void* memory = std::malloc(size);
  if (memory == nullptr) throw std::bad_alloc();
  return memory;
}
[[gnu::noinline]] void operator delete(void* memory) noexcept { std::free(memory); }
[[gnu::noinline]] void operator delete(void* memory, size_t /*size*/) noexcept { std::free(memory); }
#endif

namespace splaygate::iscsi {
namespace {

void serve_counting_allocations(io::Fd socket, std::atomic<uint64_t>& count) {
  io::Loop loop;
  test::KeptLog log;
  blockcache::Memory cache(loop.scheduler(), 4 * kMiB, blockcache::kDefaultPolicy);
  test::MemoryDisk origin(loop.scheduler(), kMiB);
  blockcache::StandaloneVolume standalone(loop.scheduler(), cache, {origin});
  blockcache::FrontStages volume(cache, standalone.cached, standalone.cached, {}, [] { return Duration(); });
  test::TestUnit lun(loop.scheduler(), volume.device(), {"disk"});
  Directory directory;
  directory.targets.push_back({"iqn.test", {}, {{0, {&lun.unit}}}});
  CommandMemory memory(loop.scheduler());
  Connection connection(loop, log, directory, memory, std::move(socket));
  allocation_count = &count;
  loop.run(connection.run());
  allocation_count = nullptr;
}

TEST(HotPath, AHitAllocatesNothing) {
  test::SocketPair sockets;
  std::atomic<uint64_t> allocations = 0;
  const std::jthread target([&] { serve_counting_allocations(std::move(sockets.near), allocations); });
  rig::RawInitiator initiator({0, "iqn.test", 0}, std::move(sockets.far));
  initiator.log_in();

  const auto read_batches = [&](int batches) {
    for (int batch = 0; batch < batches; ++batch) {
      for (uint64_t i = 0; i < 8; ++i)
        initiator.queue(initiator.command(rig::transfer_cdb(scsi::Opcode::kRead16, i * 64, 40), 40 * 512));
      for (int i = 0; i < 8; ++i) initiator.expect(Opcode::kDataIn);
    }
  };
  read_batches(20);
  const uint64_t after_warming = allocations;
  read_batches(100);
  EXPECT_GT(after_warming, 0U);
  EXPECT_EQ(allocations, after_warming);
}

}  // namespace
}  // namespace splaygate::iscsi
