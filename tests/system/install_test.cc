#include <csignal>

#include "tests/support/random.h"
#include "tests/system/fixture.h"

namespace splaygate::test {
namespace {

class Install : public testing::Test {
 protected:
  Install() { install(); }

  void install() const {
    // All is in this component. Naming it spares the manifest of a real install.
    rig::run_checked({"cmake", "--install", rig::program(".."), "--prefix", scratch.path("prefix"),
                      "--component", "Unspecified"});
  }
  std::string installed(const std::string& name) const { return scratch.path("prefix/" + name); }

  rig::Scratch scratch{rig::Scratch::Place::kOnDisk};
};

TEST_F(Install, ServesALunByTheCommandOfItsUnitAndKeepsAnEditedFile) {
  const std::string file = installed("etc/splaygate/splaygate.yaml");
  const std::string daemon = installed("bin/splaygate");
  EXPECT_TRUE(contains(rig::read_text(installed("lib/systemd/system/splaygate.service")),
                       fmt::format("\nExecStart={} --config {}\n", daemon, file)));

  const rig::Port port;
  const std::string socket = scratch.path("admin.sock");
  const std::string disk = scratch.sparse_file("disk", kMiB);
  scratch.text_file("prefix/etc/splaygate/splaygate.yaml",
                    fmt::format("listen: {}\nadmin_socket: {}\nstate_dir: state\n{}", port.address(), socket,
                                rig::Gateway::one_volume(disk, kMiB)));
  install();
  rig::Process process({"env", "--chdir=/", daemon, "--config", file});
  const auto healthy = [&] {
    return rig::run({installed("bin/splayctl"), "--socket", socket, "status"}).status == 0;
  };
  ASSERT_TRUE(rig::eventually(healthy)) << process.output();

  const std::string image = scratch.text_file("image", text_of(Random(1).bytes(kMiB)));
  const std::string url = rig::Lun{port.number(), rig::Gateway::kTarget, 0}.url();
  rig::run_checked({"qemu-img", "convert", "-n", "-f", "raw", "-O", "raw", image, url});
  rig::run_checked({"qemu-img", "compare", "-f", "raw", "-F", "raw", image, url});
  EXPECT_TRUE(rig::read_text(disk) == rig::read_text(image));
  process.signal(SIGTERM);
  EXPECT_EQ(process.wait(30s), 0);
}

TEST_F(Install, HasManPagesWithWhatTheHelpAndTheReferenceSay) {
  const auto page = [this](const std::string& name) {
    std::string text = rig::read_text(installed(fmt::format("share/man/man{}/{}", name.back(), name)));
    std::erase(text, '\\');
    return text;
  };
  EXPECT_TRUE(contains(page("splaygate.8"), "--admin-socket PATH"));
  EXPECT_TRUE(contains(page("splayctl.8"), "splayctl volume salvage"));
  EXPECT_TRUE(contains(page("splayctl.8"), "--discard"));
  EXPECT_TRUE(contains(page("splaysim.1"), "--zipf A"));
  EXPECT_TRUE(contains(page("splaygate.yaml.5"), "prefetch_priority"));
}

}  // namespace
}  // namespace splaygate::test
