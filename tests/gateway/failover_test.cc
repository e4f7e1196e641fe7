// What an elected home asks before it uses its origin, and what it remembers.

#include <deque>

#include "gateway/io/local_state_file.h"
#include "gateway/origin/iscsi_origin.h"
#include "gateway/peer/node_state_file.h"
#include "tests/support/bytes.h"
#include "tests/support/simulated_time.h"
#include "tests/support/text.h"
#include "tools/rig/tgt.h"

namespace splaygate::test {
namespace {

using namespace std::chrono_literals;

// It refuses once its answers have run out.
struct ScriptedFencingLease final : FencingLease {
  Task<std::string> check() override {
    const bool allows = !answers.empty() && answers.front();
    if (!answers.empty()) answers.pop_front();
    co_return allows ? "" : "another node is its home";
  }
  void on_answered(Time /*sent*/) override {}
  Duration interval() const override { return 100ms; }

  std::deque<bool> answers;
};

template <class T>
Task<> expect_to_yield(Task<T> task, T expected) {
  const T result = co_await task;
  EXPECT_EQ(result, expected);
}

Task<> wait_a_moment(Scheduler& scheduler) { co_await scheduler.sleep(5ms); }

TEST(FencingLease, AHomeThatIsReplacedDuringItsLoginSendsNoKeptWriteAgain) {
  const rig::Tgt tgt({.chap_user = "homes", .chap_secret = "origin-secret-1"});
  origin::IscsiLink::Login login{*origin::IscsiUrl::parse(tgt.lun().url()), "iqn.2026-12.test:homes", 7};
  login.url.chap = {tgt.options.chap_user, tgt.options.chap_secret};
  io::Loop loop;
  KeptLog log;
  Budget memory(loop.scheduler(), kMiB);
  ScriptedFencingLease fencing_lease;
  origin::IscsiOrigin former(loop, log, {"disk", login, 20s, &fencing_lease}, memory);
  origin::IscsiOrigin successor(loop, log, {"disk", login, 20s}, memory);
  const auto start_and_write = [&](origin::Origin& home, uint8_t value) {
    loop.run(home.start());
    loop.run(
        expect_to_yield(home.change(WriteOp::write(0, Slice::copy_of(filled(512, value)))), Status::kOk));
  };
  fencing_lease.answers = {true, true};
  start_and_write(former, 1);
  start_and_write(successor, 2);
  loop.run(expect_to_yield(successor.stop(), true));

  fencing_lease.answers = {false, true, false, false};
  EXPECT_TRUE(rig::eventually([&] {
    loop.run(wait_a_moment(loop.scheduler()));
    return fencing_lease.answers.empty() || rig::read_range(tgt.file(), {0, 512}) != filled(512, 2);
  }));
  loop.run(former.abandon());
  EXPECT_EQ(rig::read_range(tgt.file(), {0, 512}), filled(512, 2));
  EXPECT_TRUE(contains(log.text, "writes that no flush has covered"));
}

TEST(ChainState, ASharedLoginAndAGivenUpOwnershipAreReadAndWrittenAsInTheSample) {
  const rig::Scratch scratch;
  const std::string sample = rig::read_text(SPLAYGATE_SOURCE_DIR "/tests/samples/chain-state-v1-roles.json");
  const std::string path = scratch.text_file("chain-dc.json", sample);
  io::Loop loop;
  KeptLog log;
  peer::NodeStateFile file(std::make_unique<io::LocalStateFile>(loop, log, path));
  const chain::State state = file.load();
  const chain::StoredVolume expected{.roles = {"dc2", "dc", 3, 1'797'836'400'000, 2},
                                     .login = {{"iqn.2026-12.com.example:dc", UINT64_MAX - 1}},
                                     .disowned = 2};
  EXPECT_EQ(state.volumes.at("disk"), expected);
  loop.run(expect_to_yield(file.save(state), true));
  EXPECT_EQ(rig::read_text(path), sample);
}

void expect_read_and_written_as(const std::string& name, const chain::StoredVolume& expected) {
  const rig::Scratch scratch;
  const std::string sample = rig::read_text(SPLAYGATE_SOURCE_DIR "/tests/samples/" + name);
  const std::string path = scratch.text_file("chain-dc.json", sample);
  io::Loop loop;
  KeptLog log;
  peer::NodeStateFile file(std::make_unique<io::LocalStateFile>(loop, log, path));
  const chain::State state = file.load();
  EXPECT_EQ(state.volumes, (decltype(state.volumes){{"disk", expected}}));
  loop.run(expect_to_yield(file.save(state), true));
  EXPECT_EQ(rig::read_text(path), sample);
}

TEST(ChainState, AWriteTokenIsReadAndWrittenAsInTheSample) {
  expect_read_and_written_as("chain-state-v1-writer.json", {.roles = {"dc", "", 3, 1'797'836'400'000, 0},
                                                            .written_in = 3,
                                                            .sole_writer = "branch",
                                                            .write_token = UINT64_MAX - 2});
}

TEST(ChainState, AChangeLogIsNamedAsInTheSample) {
  expect_read_and_written_as(
      "chain-state-v1-logged.json",
      {.roles = {"dc", "branch", 3, 1'797'836'400'000, 1}, .change_log = 4'242'424'242});
}

}  // namespace
}  // namespace splaygate::test
