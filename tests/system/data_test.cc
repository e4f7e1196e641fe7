#include <sys/stat.h>

#include "tests/system/checked_load.h"
#include "tests/system/fixture.h"

namespace splaygate::test {
namespace {

struct LoadCase {
  const char* name;
  const char* mode;
  uint32_t sector_bytes;
  bool file_origin;
};

void PrintTo(const LoadCase& load, std::ostream* out) { *out << load.name; }

class RandomLoad : public testing::TestWithParam<LoadCase> {};

TEST_P(RandomLoad, AgreesWithAModelAndSoDoesTheOriginAfterwards) {
  const LoadCase& load_case = GetParam();
  const rig::Tgt tgt({.bytes = 32 * kMiB, .sector_bytes = load_case.sector_bytes});
  const std::string keys = std::string("mode: ") + load_case.mode;
  const TestGateway gateway(
      load_case.file_origin
          ? rig::Gateway::one_volume(tgt.file(), 2 * kMiB,
                                     keys + ", sector_size: " + std::to_string(load_case.sector_bytes))
          : rig::Gateway::one_volume(tgt.lun().url(), 2 * kMiB, keys));
  History history(tgt.options.bytes, load_case.sector_bytes);
  CheckedLoad load(history, std::vector(4, gateway.lun()), {.seed = hash_text(load_case.name)});
  load.run(20'000);
  load.drain();

  const bool caches = std::string_view(load_case.mode) != "pass-through";
  EXPECT_EQ(gateway.stat("memory/hits") > 200, caches);
  EXPECT_EQ(std::stoull(gateway.query("stats", "/cache/evictions")) > 1000, caches);
  expect_settled(history, tgt.file(), gateway.lun());
}

INSTANTIATE_TEST_SUITE_P(Data, RandomLoad,
                         testing::Values(LoadCase{"WriteThrough", "write-through", 512, false},
                                         LoadCase{"LargeSectors", "write-through", 4096, false},
                                         LoadCase{"WriteAround", "write-around", 512, false},
                                         LoadCase{"PassThrough", "pass-through", 512, false},
                                         LoadCase{"FileOrigin", "write-through", 4096, true}));

TEST(Data, AReadThatMeetsAWriteInAFileGetsWholeSectors) {
  const rig::Tgt tgt({.bytes = 512 * kKiB});
  const TestGateway gateway(
      rig::Gateway::one_volume(tgt.file(), kMiB, "mode: pass-through, sector_size: 4096"));
  History history(tgt.options.bytes, 4096);
  CheckedLoad load(history, std::vector(2, gateway.lun()),
                   {.longest_bytes = tgt.options.bytes, .long_percent = 50});
  load.run(4000);
  load.drain();
  expect_settled(history, tgt.file(), gateway.lun());
}

TEST(Data, TheLargestWritesFromManySessionsWaitForMemoryAndArriveWhole) {
  const rig::Tgt tgt({.bytes = 64 * kMiB});
  const TestGateway gateway(rig::Gateway::one_volume(tgt.lun().url(), 8 * kMiB));
  History history(tgt.options.bytes, 512);
  CheckedLoad load(history, std::vector(6, gateway.lun()),
                   {.longest_bytes = kMaxTransferBytes, .long_percent = 100});
  load.run(200);
  load.drain();
  expect_settled(history, tgt.file(), gateway.lun());
#ifndef __SANITIZE_ADDRESS__
  EXPECT_LT(gateway.process().peak_resident_bytes(), 8 * kMiB * 105 / 100 + 64 * kMiB);
#endif
}

TEST(Data, SectorsBeyondTwoTebibytesAreNotMistakenForLowOnes) {
  const rig::Tgt tgt({.bytes = 3 * kTiB});
  const TestGateway gateway(rig::Gateway::one_volume(tgt.lun().url(), kMiB));
  Initiator initiator(gateway.lun());
  initiator.write(2 * kTiB - 4096, filled(8192, 5));
  initiator.write(3 * kTiB - 4096, filled(4096, 6));
  EXPECT_EQ(rig::read_range(tgt.file(), {2 * kTiB - 4096, 8192}), filled(8192, 5));
  EXPECT_EQ(rig::read_range(tgt.file(), {3 * kTiB - 4096, 4096}), filled(4096, 6));
  EXPECT_EQ(initiator.read({0, 4096}), filled(4096, 0));
  EXPECT_EQ(initiator.read({kTiB - 4096, 4096}), filled(4096, 0));
}

TEST(Data, QemuCopiesComparesAndDiscards) {
  const rig::Tgt tgt({});
  const TestGateway gateway(rig::Gateway::one_volume(tgt.lun().url(), 4 * kMiB));
  const rig::Scratch scratch;
  const std::string image = scratch.text_file("image", text_of(Random(1).bytes(tgt.options.bytes)));
  const std::string url = gateway.lun().url();
  EXPECT_EQ(rig::run_checked({"qemu-img", "convert", "-n", "-f", "raw", "-O", "raw", image, url}), "");
  EXPECT_EQ(rig::run_checked({"qemu-img", "compare", "-f", "raw", "-F", "raw", image, url}),
            "Images are identical.\n");
  EXPECT_TRUE(rig::read_text(image) == rig::read_text(tgt.file()));

  rig::run_checked(
      {"qemu-io", "-f", "raw", "-d", "unmap", "-c", "discard 0 16M", "-c", "read -P 0 0 16M", url});
  struct stat status {};
  stat(tgt.file().c_str(), &status);
  EXPECT_LT(status.st_blocks, 100);
}

TEST(Data, ManyTargetsAndLunsKeepTheirDataApart) {
  const rig::Scratch scratch;
  const TestGateway gateway(fmt::format(
      "volumes: [{{name: a, origin: {}}}, {{name: b, origin: {}}}, {{name: c, origin: {}, read_only: "
      "true}}]\n"
      "targets: [{{iqn: iqn.one, luns: {{1: a, 200: b}}}}, {{iqn: iqn.two, luns: {{0: b, 1: c}}}}]\n",
      scratch.sparse_file("a", kMiB), scratch.sparse_file("b", 2 * kMiB), scratch.sparse_file("c", kMiB)));
  const uint16_t port = gateway.lun().port;
  Initiator({port, "iqn.one", 1}).write(0, filled(4096, 1));
  Initiator({port, "iqn.one", 200}).write(0, filled(4096, 2));
  EXPECT_EQ(Initiator({port, "iqn.one", 1}).read({0, 4096}), filled(4096, 1));
  EXPECT_EQ(Initiator({port, "iqn.two", 0}).read({0, 4096}), filled(4096, 2));
  EXPECT_EQ(Initiator({port, "iqn.two", 1}).try_write(0, filled(4096, 3)), "sense 07/2700");
  const std::string listing = rig::run_checked({"iscsi-ls", "-s", fmt::format("iscsi://127.0.0.1:{}", port)});
  EXPECT_EQ(occurrences(listing, "Target:"), 2U);
  EXPECT_EQ(occurrences(listing, "DIRECT_ACCESS"), 4U);
}

}  // namespace
}  // namespace splaygate::test
