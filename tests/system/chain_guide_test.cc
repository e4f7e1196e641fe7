#include "base/text.h"
#include "tests/system/fixture.h"

namespace splaygate::test {
namespace {

std::string shell_blocks_of(const std::string& page) {
  std::string script;
  bool inside = false;
  for (const std::string_view line : split(page, '\n')) {
    if (line.starts_with("```")) {
      inside = line == "```sh";
    } else if (inside) {
      script.append(line).push_back('\n');
    }
  }
  return script;
}

TEST(ChainGuide, WorksAsPrintedButForItsPorts) {
  std::string script = shell_blocks_of(rig::read_text(SPLAYGATE_SOURCE_DIR "/docs/guides/chain.md"));
  constexpr std::string_view kHost = "127.0.0.1:";
  std::map<std::string, rig::Port> ports;
  for (size_t at = script.find(kHost); at != std::string::npos; at = script.find(kHost, at)) {
    at += kHost.size();
    const std::string printed = script.substr(at, script.find_first_not_of("0123456789", at) - at);
    script.replace(at, printed.size(), std::to_string(ports[printed].number()));
  }

  const rig::Scratch scratch;
  const std::string prelude =
      fmt::format("trap 'kill $(jobs -p) 2>/dev/null || true' EXIT\nPATH='{}':$PATH\ncd '{}'\n",
                  rig::program(""), scratch.path(""));
  const rig::Outcome outcome = rig::run({"bash", "-e", "-c", prelude + script});
  EXPECT_EQ(outcome.status, 0) << outcome.output;
  EXPECT_TRUE(contains(outcome.output, "% of reads hit"));
  EXPECT_FALSE(contains(outcome.output, " 0.0% of reads hit"));
  EXPECT_TRUE(contains(outcome.output, "branch -> dc -> origin"));
}

}  // namespace
}  // namespace splaygate::test
