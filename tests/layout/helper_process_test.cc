#include <gtest/gtest.h>

#include <csignal>
#include <filesystem>

#include "gateway/layout/helpers.h"
#include "gateway/layout/protocol.h"
#include "tests/support/memory_disk.h"
#include "tests/support/simulated_time.h"
#include "tools/rig/files.h"
#include "tools/rig/process.h"

namespace splaygate::layout {
namespace {

using namespace std::chrono_literals;

template <class T>
std::string helper_message(protocol::Kind kind, const T& value) {
  const std::vector<uint8_t> body = protocol::encode(value);
  return std::string(text_of(joined(protocol::header_of(kind, body.size()).bytes(), body)));
}

// The daemon's side, over an ext4 image with three files in /docs. Its program is a script, which notes its
// process number and becomes the real helper or a stand-in.
class HelperProcess : public testing::Test {
 protected:
  using Layout = blockcache::Layout;
  static constexpr uint64_t kImageBytes = 8 * kMiB;

  HelperProcess() {
    std::filesystem::create_directories(scratch.path("tree/docs"));
    for (const char letter : {'a', 'b', 'c'})
      scratch.text_file(std::string("tree/docs/") + letter, std::string(4096, letter));
    const std::string image = scratch.sparse_file("image", kImageBytes);
    rig::run_checked({"/sbin/mke2fs", "-qF", "-t", "ext4", "-b", "4096", "-O", "^metadata_csum", "-L", "old",
                      "-d", scratch.path("tree"), image});
    disk.contents = rig::read_range(image, {0, kImageBytes});
    use_real_program();
  }

  void TearDown() override {
    for (const auto& volume : volumes) loop.run(volume->stop());
  }

  void use_script(const std::string& lines) {
    scratch.text_file("program", "#!/bin/sh\necho $$ >" + scratch.path("pid-$2") + "\n" + lines + "\n");
    std::filesystem::permissions(scratch.path("program"), std::filesystem::perms::owner_all);
  }
  void use_real_program() { use_script("exec '" + find_program() + "' \"$@\""); }
  void use_stand_in(const std::string& output) {
    use_script("cat " + scratch.text_file("output", output) + " >&3\nexec sleep 100");
  }

  Layout& open(const std::string& volume = "v") {
    if (!helpers) helpers.emplace(loop, log, scratch.path("program"), limits);
    return *volumes.emplace_back(helpers->open(volume, [this] { return source; }));
  }

  template <class T>
  T finish(Task<T> task) {
    std::optional<T> result;
    loop.run(test::store_result(std::move(task), result));
    return std::move(result).value();
  }
  Task<> sleep(Duration duration) { co_await loop.scheduler().sleep(duration); }
  bool eventually(const std::function<bool()>& condition) {
    return rig::eventually([&] {
      loop.run(sleep(1ms));
      return condition();
    });
  }

  Extent block_of(char letter) const {
    return {text_of(disk.contents).find(std::string(4096, letter)), 4096};
  }
  Task<Layout::Hints> hints(Layout& volume) {
    return volume.hints({++readers, {{block_of('a'), true}}, kMiB});
  }
  bool covers_the_other_files(const std::vector<Extent>& ranges) const {
    const auto has = [&](Extent block) {
      return std::any_of(ranges.begin(), ranges.end(), [&](Extent range) { return range.contains(block); });
    };
    return has(block_of('b')) && has(block_of('c'));
  }
  bool comes_to_give_hints(Layout& volume) {
    return eventually([&] { return covers_the_other_files(finish(hints(volume)).ranges); });
  }
  std::string problem_of(Layout& volume) {
    const auto regions = finish(volume.regions());
    return regions ? "" : regions.reason();
  }

  pid_t pid(const std::string& volume = "v") const {
    return std::stoi(rig::read_text(scratch.path("pid-" + volume)));
  }
  // A zombie is not.
  static bool is_gone(pid_t process) { return !std::filesystem::exists("/proc/" + std::to_string(process)); }
  static bool says(const std::string& text, const std::string& part) {
    return text.find(part) != std::string::npos;
  }
  long log_lines() const { return std::count(log.text.begin(), log.text.end(), '\n'); }

  rig::Scratch scratch{rig::Scratch::Place::kOnDisk};
  io::Loop loop;
  test::KeptLog log;
  test::MemoryDisk disk{loop.scheduler(), kImageBytes};
  Device* source = &disk;
  Limits limits{.hints_deadline = 30s, .hang_after = 60s, .first_pause = 5ms};
  std::optional<Helpers> helpers;
  std::vector<std::unique_ptr<Layout>> volumes;
  uint64_t readers = 0;
};

TEST_F(HelperProcess, TheSandboxedProgramGivesHintsRegionsAndListingsOfARealImage) {
  Layout& volume = open();
  volume.note_change({0, 4096});
  loop.run(sleep(20ms));
  EXPECT_FALSE(std::filesystem::exists(scratch.path("pid-v")));

  ASSERT_TRUE(comes_to_give_hints(volume)) << log.text;
  const auto regions = finish(volume.regions());
  ASSERT_TRUE(regions);
  EXPECT_EQ(regions->at(0).format, "ext4");
  const auto listing = finish(volume.list("/docs", 0));
  ASSERT_TRUE(listing);
  EXPECT_TRUE(covers_the_other_files(listing->ranges));
  EXPECT_FALSE(finish(volume.list("/none", 0)));
  EXPECT_FALSE(finish(volume.list(std::string(2 * kMiB, '/'), 0)));

  const std::string status = rig::read_text("/proc/" + std::to_string(pid()) + "/status");
  for (const char* line : {"Seccomp:\t2", "NoNewPrivs:\t1", "CapPrm:\t0000000000000000"})
    EXPECT_TRUE(says(status, line)) << status;
  EXPECT_FALSE(says(status, "Uid:\t0"));
  for (const Extent range : disk.reads) EXPECT_TRUE(disk.info.holds(range));
  EXPECT_EQ(disk.read_classes, std::vector(disk.reads.size(), IoClass::kPrefetch));
  EXPECT_EQ(log.text, "");
}

TEST_F(HelperProcess, AChangeThatCrossesAReadIsNotLost) {
  constexpr Extent kSuperblock{1024, 1024};
  Layout& volume = open();
  int waits = 0;
  disk.delay = [&] {
    // The second comes after the disk has taken its copy.
    if (disk.reads.back().contains(kSuperblock) && ++waits == 2) {
      test::overwrite(disk.contents, kSuperblock.offset + 120, bytes_of("new"));
      volume.note_change(kSuperblock);
    }
    return Duration{};
  };
  EXPECT_EQ(finish(volume.regions())->at(0).label, "old");
  EXPECT_TRUE(eventually([&] { return finish(volume.regions())->at(0).label == "new"; }));
}

TEST_F(HelperProcess, OneThatIsKilledIsReportedAndStartedAgain) {
  Layout& volume = open();
  ASSERT_EQ(problem_of(volume), "");
  const pid_t first = pid();
  kill(first, SIGKILL);
  EXPECT_TRUE(finish(hints(volume)).ranges.empty());
  EXPECT_TRUE(comes_to_give_hints(volume));
  EXPECT_TRUE(is_gone(first));
  EXPECT_TRUE(says(log.text, "volume v: the layout helper was ended by SIGKILL")) << log.text;
  EXPECT_EQ(log_lines(), 1);
}

TEST_F(HelperProcess, OneThatHangsHoldsNoCallerAndIsReplaced) {
  limits.hints_deadline = 50ms;
  limits.hang_after = 1s;
  Layout& volume = open();
  ASSERT_TRUE(eventually([&] { return problem_of(volume).empty(); }));
  const pid_t first = pid();
  kill(first, SIGSTOP);
  EXPECT_TRUE(finish(hints(volume)).ranges.empty());
  EXPECT_TRUE(eventually([&] { return is_gone(first); }));
  EXPECT_TRUE(comes_to_give_hints(volume));
  EXPECT_TRUE(says(log.text, "stopped answering")) << log.text;
}

TEST_F(HelperProcess, OneThatHangsBetweenCallsIsFoundOut) {
  limits.hang_after = 100ms;
  use_stand_in(helper_message(protocol::Kind::kReady, protocol::kVersion) +
               helper_message(protocol::Kind::kHints, Layout::Hints{}));
  finish(hints(open()));
  EXPECT_TRUE(eventually([&] { return says(log.text, "stopped answering"); })) << log.text;
}

TEST_F(HelperProcess, ASlowOriginIsNotTakenForAHang) {
  limits.hang_after = 1s;
  disk.delay = [&] { return disk.reads.size() == 1 ? 600ms : 0ms; };
  EXPECT_EQ(problem_of(open()), "");
}

TEST_F(HelperProcess, AMissingProgramIsReportedOnceAndTriedAfterGrowingPauses) {
  std::filesystem::remove(scratch.path("program"));
  Layout& volume = open();
  const Time began = rig::now();
  // Only a call that has tried gets the bare reason.
  for (int tries = 0; tries < 6; ++tries)
    ASSERT_TRUE(eventually([&] { return problem_of(volume).ends_with("install it there"); }));
  EXPECT_GE(rig::now() - began, 31 * limits.first_pause);
  EXPECT_TRUE(says(log.text, scratch.path("program") + ": No such file")) << log.text;
  EXPECT_EQ(log_lines(), 1);
  use_real_program();
  EXPECT_TRUE(comes_to_give_hints(volume));
}

TEST_F(HelperProcess, OneThatBreaksARuleIsKilledAndGivesNoHints) {
  using protocol::Kind;
  const std::string ready = helper_message(Kind::kReady, protocol::kVersion);
  const std::string answer = helper_message(Kind::kHints, Layout::Hints{{{0, 512}}});
  const auto read = [](Extent range) { return helper_message(Kind::kRead, range); };
  const std::vector<std::pair<std::string, std::string>> cases{
      {"this is not a message", "no sense"},
      {helper_message(Kind::kReady, protocol::kVersion + 1), "no sense"},
      {helper_message(Kind::kRefusal, std::string("no seccomp")), "refuses to run: no seccomp"},
      {read({0, 512}), "no sense"},
      {ready + ready, "no sense"},
      {ready + helper_message(Kind::kHints, UINT64_MAX), "no sense"},
      {ready + helper_message(Kind::kListing, Layout::Listing{}), "no sense"},
      {ready + read({0, kMiB}), "too long a read"},
      {ready + read({kImageBytes, 512}), "not whole sectors of the disk"},
      {ready + read({UINT64_MAX - 511, 1024}), "not whole sectors of the disk"},
      {ready + read({1, 512}), "not whole sectors of the disk"},
      {ready + read({0, 512}) + read({512, 512}), "several reads at once"}};
  Layout* volume = nullptr;
  for (const auto& [output, reason] : cases) {
    SCOPED_TRACE(reason);
    log.text.clear();
    use_stand_in(output + answer);
    volume = &open();
    EXPECT_TRUE(finish(hints(*volume)).ranges.empty());
    EXPECT_TRUE(says(log.text, reason)) << log.text;
    EXPECT_TRUE(is_gone(pid()));
  }
  EXPECT_TRUE(disk.reads.empty());
  use_real_program();
  EXPECT_TRUE(comes_to_give_hints(*volume));
}

TEST_F(HelperProcess, OneThatFloodsIsKilled) {
  const std::string ready = helper_message(protocol::Kind::kReady, protocol::kVersion);
  const std::string answer = helper_message(protocol::Kind::kHints, Layout::Hints{});
  use_stand_in(ready + answer + answer);
  finish(hints(open()));
  EXPECT_TRUE(eventually([&] { return says(log.text, "no sense"); })) << log.text;
}

TEST_F(HelperProcess, OneThatLeavesItsDataUnreadIsKilled) {
  const std::string read = helper_message(protocol::Kind::kRead, Extent{0, protocol::kMaxReadBytes});
  // It asks again whenever the disk has been read.
  use_script("cat " + scratch.text_file("ready", helper_message(protocol::Kind::kReady, protocol::kVersion)) +
             " >&3\nfor n in $(seq 30); do cat " + scratch.text_file("read", read) + " >&3; until [ -e " +
             scratch.path("served-$n") + " ]; do sleep 0.01; done; done");
  disk.outcome = [&](Extent) {
    scratch.text_file("served-" + std::to_string(disk.reads.size()), "");
    return Status::kOk;
  };
  EXPECT_TRUE(says(problem_of(open()), "does not take what it asks for")) << log.text;
}

TEST_F(HelperProcess, OneThatReadsMoreThanItsAllowanceIsKilled) {
  limits.read_allowance = 16 * kKiB;
  EXPECT_TRUE(says(problem_of(open()), "read much more")) << log.text;
  EXPECT_LE(disk.reads.size(), 1);
}

TEST_F(HelperProcess, MappingKeepsToTheRateButACallDoesNotWaitForIt) {
  limits.read_rate = 1;
  limits.read_burst = 0;
  const std::string read = helper_message(protocol::Kind::kRead, Extent{0, 512});
  const std::string first = helper_message(protocol::Kind::kReady, protocol::kVersion) +
                            helper_message(protocol::Kind::kHints, Layout::Hints{}) + read;
  use_script("cat " + scratch.text_file("first", first) + " >&3\nuntil [ -e " + scratch.path("served") +
             " ]; do sleep 0.01; done\ncat " + scratch.text_file("read", read) + " >&3\ntouch " +
             scratch.path("asked") + "\nexec sleep 100");
  disk.outcome = [&](Extent) {
    scratch.text_file("served", "");
    return Status::kOk;
  };
  Layout& volume = open();
  finish(hints(volume));
  ASSERT_TRUE(eventually([&] { return std::filesystem::exists(scratch.path("asked")); }));
  loop.run(sleep(20ms));
  EXPECT_EQ(disk.reads.size(), 1);
  Gate callers(loop.scheduler());
  std::optional<Layout::Hints> result;
  callers.spawn(test::store_result(hints(volume), result));
  EXPECT_TRUE(eventually([&] { return disk.reads.size() == 2; }));
}

TEST_F(HelperProcess, AnOriginThatWasAwayIsNotRememberedAsDamaged) {
  Layout& volume = open();
  source = nullptr;
  EXPECT_EQ(problem_of(volume), "the disk is not ready");
  source = &disk;
  disk.outcome = [](Extent) { return Status::kUnreachable; };
  EXPECT_TRUE(says(problem_of(volume), "could not read the origin: unreachable"));
  disk.outcome = [&](Extent) { return disk.reads.size() == 2 ? Status::kBusy : Status::kOk; };
  EXPECT_TRUE(comes_to_give_hints(volume));
  EXPECT_EQ(log_lines(), 1);
}

TEST_F(HelperProcess, AnotherDiskOrAnotherSizeGetsANewProcess) {
  Layout& volume = open();
  ASSERT_EQ(problem_of(volume), "");
  const pid_t first = pid();
  disk.info.identity = {2};
  ASSERT_EQ(problem_of(volume), "");
  const pid_t second = pid();
  disk.contents.resize(disk.info.bytes *= 2);
  EXPECT_EQ(finish(volume.regions())->at(0).extent.length, 2 * kImageBytes);
  EXPECT_TRUE(eventually([&] { return is_gone(first) && is_gone(second); }));
  EXPECT_EQ(log.text, "");
}

TEST_F(HelperProcess, AnIdleOneIsEnded) {
  limits.idle_after = 50ms;
  Layout& volume = open();
  ASSERT_TRUE(eventually([&] { return problem_of(volume).empty(); }));
  EXPECT_TRUE(eventually([&] { return is_gone(pid()); }));
  EXPECT_EQ(log.text, "");
}

TEST_F(HelperProcess, AtTheLimitTheLeastRecentlyUsedGoesButNotForHintsWhileItIsInUse) {
  limits.processes = 2;
  limits.displace_after = 1h;
  Layout& a = open("a");
  Layout& b = open("b");
  Layout& c = open("c");
  for (Layout* volume : {&a, &b, &a}) ASSERT_EQ(problem_of(*volume), "");
  EXPECT_TRUE(finish(hints(c)).ranges.empty());
  EXPECT_FALSE(std::filesystem::exists(scratch.path("pid-c")));
  EXPECT_EQ(problem_of(c), "");
  EXPECT_TRUE(eventually([&] { return is_gone(pid("b")); }));
  EXPECT_FALSE(is_gone(pid("a")));
}

TEST_F(HelperProcess, CallersQueueUpToALimit) {
  Layout& volume = open();
  std::vector<std::optional<Result<std::vector<Layout::Region>>>> results(limits.queued_calls + 5);
  Gate callers(loop.scheduler());
  for (auto& result : results) callers.spawn(test::store_result(volume.regions(), result));
  loop.run(callers.drained());
  for (size_t i = 0; i < results.size(); ++i) EXPECT_EQ(bool{*results[i]}, i < limits.queued_calls) << i;
}

TEST_F(HelperProcess, AStopEndsTheProcessAndAllCallsAndAwaitsTheLastRead) {
  Layout& volume = open();
  int waits = 0;
  disk.delay = [&] { return ++waits == 1 ? 200ms : 0ms; };
  Gate callers(loop.scheduler());
  std::optional<Layout::Hints> result;
  callers.spawn(test::store_result(hints(volume), result));
  ASSERT_TRUE(eventually([&] { return waits > 0; }));
  loop.run(volume.stop());
  EXPECT_EQ(waits, 2 * disk.reads.size());
  EXPECT_TRUE(callers.empty());
  EXPECT_TRUE(is_gone(pid()));
  EXPECT_TRUE(says(problem_of(volume), "has been stopped"));
  EXPECT_EQ(log.text, "");
}

TEST_F(HelperProcess, ItNeedsNoStopOnceTheLoopHasStoppedForGood) {
  ASSERT_EQ(problem_of(open()), "");
  volumes.clear();
  EXPECT_TRUE(rig::eventually([&] { return is_gone(pid()); }));
}

}  // namespace
}  // namespace splaygate::layout
