#include <csignal>
#include <filesystem>

#include "base/text.h"
#include "tests/support/random.h"
#include "tests/system/fixture.h"

namespace splaygate::test {
namespace {

// tools/run with the programs under test, on ports of its own.
class RunScript {
 public:
  explicit RunScript(const rig::Words& arguments) {
    // The script uses a run of ports.
    while (ports_.size() < 10) {
      rig::Port next;
      if (!ports_.empty() && next.number() != ports_.back().number() + 1)
        passed_over_.push_back(std::exchange(ports_, {}));
      ports_.push_back(std::move(next));
    }
    rig::Words command{"env", fmt::format("SPLAYGATE_PORT={}", ports_[0].number()),
                       "SPLAYGATE_BIN=" + rig::program(""), SPLAYGATE_SOURCE_DIR "/tools/run"};
    command.insert(command.end(), arguments.begin(), arguments.end());
    process_.emplace(command);
  }
  ~RunScript() { stop(); }

  std::string url() const {
    EXPECT_TRUE(rig::eventually([this] { return contains(process_->output(), "Attach it"); }))
        << process_->output();
    return std::string(split(process_->output(), '\n')[0]);
  }
  std::optional<int> stop() {
    process_->signal(SIGTERM);
    return process_->wait(30s);
  }
  bool ports_are_free() const {
    return std::all_of(ports_.begin(), ports_.end(),
                       [](const rig::Port& port) { return !rig::connect_to(port.number()); });
  }

 private:
  std::vector<rig::Port> ports_;
  std::vector<std::vector<rig::Port>> passed_over_;
  std::optional<rig::Process> process_;
};

void expect_working_lun(const rig::Words& arguments) {
  RunScript script(arguments);
  const std::string url = script.url();
  EXPECT_TRUE(contains(rig::run_checked({"iscsi-inq", url}), "splaygate"));
  const rig::Scratch scratch;
  const std::string image = scratch.text_file("image", text_of(Random(1).bytes(4 * kMiB)));
  rig::run_checked({"qemu-img", "convert", "-n", "-f", "raw", "-O", "raw", image, url});
  const std::string back = scratch.path("back");
  rig::run_checked({"qemu-img", "dd", "-f", "raw", "bs=1M", "count=4", "if=" + url, "of=" + back});
  EXPECT_TRUE(rig::read_text(image) == rig::read_text(back));
  EXPECT_EQ(script.stop(), 0);
  EXPECT_TRUE(script.ports_are_free());
}

TEST(RunScript, PrintsAUrlThatWorksAndLeavesNothingRunning) { expect_working_lun({}); }
TEST(RunScript, DoesSoWithAChainToo) { expect_working_lun({"--chain"}); }
TEST(RunScript, DoesSoWithTwoOfficesBehindASlowLink) { expect_working_lun({"--office"}); }

}  // namespace
}  // namespace splaygate::test
