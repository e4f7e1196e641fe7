#include "tools/benchmarks/touch/cases.h"

#include <fmt/core.h>

#include "tools/benchmarks/touch/fixture.h"
#include "tools/benchmarks/touch/interruption.h"

namespace splaygate::bench::touch {
namespace {

constexpr std::string_view kUsage =
    "usage: tools/bench touch [--programs DIR] [OPTION ...] [GROUP | GROUP/CASE ...]\n"
    "  --gateway-only  leaves out the runs straight to tgt\n"
    "  --images DIR    keeps the disk images in DIR, and uses those that are there\n"
    "  --traces DIR    leaves each job's reads and writes there, with the branch's stats and the logs\n";

// Removes them from `words`.
Fixture::Settings take_settings(rig::Words& words) {
  Fixture::Settings settings;
  settings.gateway_only = std::erase(words, "--gateway-only") > 0;
  for (const auto& [option, value] :
       {std::pair{"--images", &settings.images}, {"--traces", &settings.traces}}) {
    const auto found = std::ranges::find(words, option);
    if (words.end() - found < 2) continue;
    *value = found[1];
    words.erase(found, found + 2);
  }
  return settings;
}

int run_cases(rig::Words words) {
  Fixture fixture(take_settings(words));
  std::vector<Group> groups = program_cases(fixture);
  for (const auto cases : {written_cases, million_cases, random_cases, beside_cases, boot_cases})
    groups.push_back(cases(fixture));
  const std::optional<link::Selection> chosen = link::select_cases(std::move(groups), words, kUsage);
  if (!chosen) return 2;
  check_mounting();
  fixture.prepare();
  bool passed = true;
  for (const Group& group : chosen->groups) {
    check_for_signal();
    passed = link::run_group(group, chosen->programs) && passed;
  }
  return passed ? 0 : 1;
}

}  // namespace

int run(std::span<char*> arguments) {
  defer_signals();
  try {
    return run_cases({arguments.begin(), arguments.end()});
  } catch (const Interrupted&) {
    fmt::print(stderr, "bench: interrupted\n");
    return 1;
  }
}

}  // namespace splaygate::bench::touch
