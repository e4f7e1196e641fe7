#include "tools/splaysim/trace_verb.h"

#include <fmt/format.h>

#include <filesystem>

#include "base/text.h"
#include "tools/splaysim/choice.h"
#include "tools/splaysim/line_reader.h"
#include "tools/splaysim/report.h"

namespace splaygate::sim {
namespace {

using blockcache::Cache;
using blockcache::PrefetchBudget;

constexpr Duration kMaxRoundTrip = std::chrono::seconds(60);

template <class T>
T checked(std::string_view option, const Result<T>& value) {
  if (!value) throw BadInput(fmt::format("{}: {}", option, printable(value.reason())));
  return *value;
}

NodeSettings settings_from(const TraceArguments& arguments) {
  NodeSettings settings;
  if (arguments.policy)
    settings.policy = named<blockcache::PolicyKind>("--policy", *arguments.policy, blockcache::kPolicyNames);
  if (arguments.prefetch) {
    settings.prefetch =
        named<blockcache::PrefetchMode>("--prefetch", *arguments.prefetch, blockcache::kPrefetchModeNames);
  }
  if (arguments.prefetch_budget) {
    settings.prefetch_budget = number_within("--prefetch-budget", *arguments.prefetch_budget,
                                             PrefetchBudget::kMinFactor, PrefetchBudget::kMaxFactor);
  }
  if (arguments.rtt) settings.round_trip = checked("--rtt", parse_duration(*arguments.rtt));
  if (settings.round_trip > kMaxRoundTrip)
    throw BadInput("--rtt: it must be at most " + format_duration(kMaxRoundTrip));
  if (arguments.bandwidth) {
    settings.link_bytes_per_second = checked("--bandwidth", parse_size(*arguments.bandwidth));
    if (settings.link_bytes_per_second < kKiB) throw BadInput("--bandwidth: it must be at least 1 KiB");
  }
  return settings;
}

std::vector<uint64_t> sizes_from(const TraceArguments& arguments) {
  constexpr uint64_t kDefault = Cache::kDefaultArenaBytes;
  if (!arguments.memory && arguments.json && !arguments.svg) return {kDefault};
  if (!arguments.memory)
    return {kDefault / 64, kDefault / 16, kDefault / 4, kDefault, kDefault * 4, kDefault * 16};
  std::vector<uint64_t> sizes;
  for (const std::string_view text : split(*arguments.memory, ',')) {
    sizes.push_back(checked("--memory", parse_size(text)));
    if (sizes.back() < Cache::kMinArenaBytes || sizes.back() > Cache::kMaxArenaBytes) {
      throw BadInput(fmt::format("--memory: '{}' is not from {} to {}", printable(text),
                                 format_size(Cache::kMinArenaBytes), format_size(Cache::kMaxArenaBytes)));
    }
  }
  return sizes;
}

}  // namespace

std::string run_trace(const TraceArguments& arguments, bool show_progress) {
  std::error_code missing;
  if (arguments.svg && std::filesystem::equivalent(arguments.file, *arguments.svg, missing))
    throw BadInput("--svg: that is the trace itself");
  const Curve curve = replay(arguments.file, settings_from(arguments), sizes_from(arguments), show_progress);
  if (arguments.svg) save_chart(curve_chart(curve), *arguments.svg);
  return arguments.json ? curve_json(curve) : curve_table(curve);
}

}  // namespace splaygate::sim
