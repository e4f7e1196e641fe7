#include "tests/system/fixture.h"

namespace splaygate::test {
namespace {

TEST(Check, PrintGivesTheSettingsWithTheirDefaultsAndNoSecret) {
  const rig::Scratch scratch;
  const auto print = [&](const std::string& settings) {
    return rig::run_checked(
        {rig::program("splaygate"), "--config", scratch.text_file("a.yaml", settings), "--check", "--print"});
  };
  const std::string printed =
      print(rig::Gateway::one_volume("iscsi://127.0.0.1/iqn.2026-12.test:origin/1", kMiB,
                                     "origin_chap: {user: me, secret: not-for-the-eyes}"));
  EXPECT_TRUE(contains(printed, "write-through"));
  EXPECT_FALSE(contains(printed, "not-for-the-eyes"));
  EXPECT_EQ(print(printed), printed);
  EXPECT_EQ(rig::run({rig::program("splaygate"), "--config", scratch.path("a.yaml"), "--print"}).status, 2);
}

}  // namespace
}  // namespace splaygate::test
