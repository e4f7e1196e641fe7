#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <span>

#include "base/text.h"
#include "tools/benchmarks/benchmarks.h"
#include "tools/benchmarks/link/cases.h"
#include "tools/benchmarks/touch/cases.h"

namespace splaygate::bench {
namespace {

struct Benchmark {
  std::string_view name;
  void (*run)(unsigned rounds);
  bool by_default;
  std::string_view what;
};

constexpr auto kBenchmarks = std::to_array<Benchmark>({
    {"hits", hits, true, "cached reads against the floor, tgt and istgt, with a chart; the cost of idling"},
    {"scale", scale, true, "hits over 5 GiB, and from 32 sessions (needs 6 GiB)"},
    {"neighbour", neighbour, true, "hits beside a stream of misses"},
    {"overhead", overhead, true, "misses and writes with the origin on loopback, against going direct"},
    {"distance", distance, true, "hits, misses and writes with the origin 20 ms away, against going direct"},
    {"space", space, true, "how much of the arena holds data"},
    {"chain", chain, false, "misses and hits through three nodes"},
    {"nodes", nodes, false,
     "writes, leases and gossip on up to 1,000 nodes, in simulated time (needs 1 GiB)"},
    {"prefetch", prefetch, false, "what prediction gains, and what it costs other reads"},
    {"write-back", write_back, false, "FUA writes against a bare write and sync; the rate of destaging"},
    {"tier", tier, false, "reads from the disk tier against fio"},
    {"encryption", encryption, false, "hits and FUA writes with an encrypted tier and journal, and without"},
    {"memory", memory, false, "resident memory against its limit (needs 5 GiB, and some minutes)"},
});

int usage() {
  fmt::print(
      stderr,
      "usage: tools/bench [--rounds N] [NAME ...]\n       tools/bench replay TRACE MEMORY\n"
      "       tools/bench link [--programs DIR] [CASE ...]   (a narrow link; --help lists the cases)\n"
      "       tools/bench touch [--programs DIR] [CASE ...]  (real programs on a cold disk; needs root)\n");
  for (const Benchmark& benchmark : kBenchmarks) {
    fmt::print(stderr, "  {:12}{}{}\n", benchmark.name, benchmark.what,
               benchmark.by_default ? "" : "; only by name");
  }
  return 2;
}

int run_replay(const std::string& trace, std::string_view memory) {
  const Result<uint64_t> memory_bytes = parse_size(memory);
  if (!memory_bytes) return usage();
  replay(trace, *memory_bytes);
  return 0;
}

int run(std::span<char*> arguments) {
  if (!arguments.empty() && arguments[0] == std::string_view("link")) return link::run(arguments.subspan(1));
  if (!arguments.empty() && arguments[0] == std::string_view("touch"))
    return touch::run(arguments.subspan(1));
  if (arguments.size() == 3 && arguments[0] == std::string_view("replay"))
    return run_replay(arguments[1], arguments[2]);
  unsigned rounds = 5;
  std::vector<Benchmark> chosen;
  for (size_t i = 0; i < arguments.size(); ++i) {
    const std::string_view word = arguments[i];
    const auto* named = std::find_if(kBenchmarks.begin(), kBenchmarks.end(),
                                     [&](const Benchmark& b) { return b.name == word; });
    if (named != kBenchmarks.end()) {
      chosen.push_back(*named);
      continue;
    }
    const std::optional<uint64_t> count =
        word == "--rounds" && ++i < arguments.size() ? parse_number(arguments[i]) : std::nullopt;
    if (!count || *count == 0 || *count > 1000) return usage();
    rounds = static_cast<unsigned>(*count);
  }
  if (chosen.empty())
    std::copy_if(kBenchmarks.begin(), kBenchmarks.end(), std::back_inserter(chosen),
                 [](const Benchmark& b) { return b.by_default; });
  for (const Benchmark& benchmark : chosen) {
    benchmark.run(rounds);
    fmt::print("\n");
    static_cast<void>(std::fflush(stdout));
  }
  return 0;
}

}  // namespace
}  // namespace splaygate::bench

int main(int argc, char** argv) {
  try {
    return splaygate::bench::run(std::span(argv, static_cast<size_t>(argc)).subspan(1));
  } catch (const std::exception& error) {
    fmt::print(stderr, "bench: {}\n", error.what());
    return 1;
  }
}
