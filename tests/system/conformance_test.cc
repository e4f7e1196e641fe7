// libiscsi's conformance suite, which reports a skipped test as passed. Here each test must run and pass,
// unless it is listed below.
#include "base/text.h"
#include "tests/system/fixture.h"
#include "tools/rig/tgt.h"

namespace splaygate::test {
namespace {

// By the start of their names. docs/reference/target.md has the reasons.
constexpr std::array kForOtherKindsOfDisk{"PreventAllow.", "StartStopUnit.Simple", "ReadOnly.", "Sanitize.",
                                          "WriteAtomic16."};
constexpr std::array kDefective{"GetLBAStatus.UnmapSingle", "WriteSame10.UnmapUntilEnd"};

std::string verdict_in(std::string_view report) {
  const size_t end = report.find("passed");
  // A line that starts with [FAILED] can be about a failure that the test wanted.
  if (end == std::string_view::npos ||
      occurrences(std::string(report), "FAILED") > occurrences(std::string(report), "[FAILED]"))
    return "failed";
  return report.substr(0, end).find("[SKIPPED]") != std::string_view::npos ? "skipped" : "passed";
}

std::string expected_of(const std::string& test) {
  const auto names_it = [&](const char* start) { return test.starts_with(start); };
  if (std::any_of(kDefective.begin(), kDefective.end(), names_it)) return "failed";
  return std::any_of(kForOtherKindsOfDisk.begin(), kForOtherKindsOfDisk.end(), names_it) ? "skipped"
                                                                                         : "passed";
}

std::string run_suite(const std::string& suite, const std::string& url) {
  rig::Words command{"stdbuf", "-o0", "iscsi-test-cu", "--dataloss", "--test", "ALL." + suite, url};
  if (suite == "MultipathIO") command.push_back(url);
  return rig::run(command).output;
}

std::string report_on(const std::string& test, const std::string& output) {
  const size_t start = output.find("\n  Test: " + test + " ...");
  if (start == std::string::npos) return {};
  return output.substr(
      start, std::min(output.find("\n  Test: ", start + 1), output.find("\nRun Summary", start)) - start);
}

class Conformance : public testing::TestWithParam<const char*> {};

TEST_P(Conformance, EveryTestForAFixedDiskPasses) {
  const rig::Tgt tgt({.bytes = 64 * kMiB});
  const rig::Scratch scratch;
  const TestGateway gateway(rig::Gateway::one_volume(
      tgt.lun().url(), kMiB, fmt::format("mode: write-{}", GetParam()),
      fmt::format("disk: {{path: {}, size: 8MiB}}, journal: {{path: {}, size: 64MiB}}", scratch.path("tier"),
                  scratch.path("journal"))));
  const std::string listing = rig::run({"iscsi-test-cu", "--list"}).output;
  // In their own order: MultipathIO needs one more sector of zeroes than it writes.
  std::vector<std::pair<std::string, std::vector<std::string>>> suites;
  for (const std::string_view line : split(listing, '\n')) {
    const std::vector<std::string_view> name = split(line, '.');
    if (name.size() != 3 || name[0] != "ALL") continue;
    if (suites.empty() || suites.back().first != name[1]) suites.emplace_back().first = name[1];
    suites.back().second.emplace_back(name[2]);
  }
  ASSERT_GE(suites.size(), 40U);

  for (const auto& [suite, tests] : suites) {
    const std::string output = run_suite(suite, gateway.lun().url());
    for (const std::string& test : tests) {
      const std::string report = report_on(test, output);
      const std::string name = fmt::format("{}.{}", suite, test);
      const std::string verdict = verdict_in(report);
      // A later libiscsi may have mended its own.
      EXPECT_TRUE(verdict == "passed" || verdict == expected_of(name))
          << name << ' ' << verdict << ':' << report;
    }
  }
}

INSTANTIATE_TEST_SUITE_P(Write, Conformance, testing::Values("through", "back"));

TEST(ReadOnlyConformance, EveryCommandThatWritesIsRefused) {
  const rig::Tgt tgt({});
  const TestGateway gateway(rig::Gateway::one_volume(tgt.lun().url(), kMiB, "read_only: true"));
  const std::string report = report_on("ReadOnlySBC", run_suite("ReadOnly", gateway.lun().url()));
  EXPECT_EQ(verdict_in(report), "passed") << report;
}

}  // namespace
}  // namespace splaygate::test
