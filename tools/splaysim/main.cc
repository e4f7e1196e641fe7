#include <fmt/core.h>
#include <unistd.h>

#include <CLI/CLI.hpp>

#include "tools/splaysim/line_reader.h"
#include "tools/splaysim/network_verb.h"
#include "tools/splaysim/trace_verb.h"

namespace splaygate::sim {
namespace {

constexpr int kFailure = 1;
constexpr int kWrongUsage = 2;

CLI::App* add_trace_verb(CLI::App& app, TraceArguments& arguments) {
  CLI::App* verb = app.add_subcommand("trace", "Replay a block trace: how much cache does it need?");
  verb->footer("Example:\n  splaysim trace disk.csv.gz --memory 256MiB,1GiB,4GiB --svg curve.svg");
  verb->add_option("FILE", arguments.file,
                   "MSR Cambridge CSV, blkparse text or fio iolog, gzipped or not; - for stdin")
      ->required();
  const auto add = [verb](const char* name, std::optional<std::string>& value, const char* type,
                          const char* help) { verb->add_option(name, value, help)->type_name(type); };
  add("--memory", arguments.memory, "SIZE[,SIZE...]",
      "Cache sizes (default: 4MiB to 4GiB; with --json alone, 256MiB)");
  add("--policy", arguments.policy, "NAME", "ilru (default), lru or s3fifo");
  add("--prefetch", arguments.prefetch, "NAME", "auto (default), sequential, dls, neighbourhood or off");
  add("--prefetch-budget", arguments.prefetch_budget, "N",
      "Bytes that prediction may fetch for each byte read (default: 4)");
  add("--rtt", arguments.rtt, "TIME",
      "Round trip to the origin, such as 20ms (default: a fetch arrives at once)");
  add("--bandwidth", arguments.bandwidth, "SIZE",
      "What the origin's link carries in a second (default: no limit)");
  verb->add_flag("--json", arguments.json, "Print JSON, for scripts");
  add("--svg", arguments.svg, "FILE", "Also draw the miss-ratio curve");
  return verb;
}

CLI::App* add_network_verb(CLI::App& app, NetworkArguments& arguments) {
  CLI::App* verb = app.add_subcommand("network", "Compare placements on a random network of caches");
  verb->footer("Example:\n  splaysim network --nodes 20,100,1000 --placement lru,optimal --svg hits.svg");
  const auto add = [verb](const char* name, std::optional<std::string>& value, const char* type,
                          const char* help) { verb->add_option(name, value, help)->type_name(type); };
  add("--nodes", arguments.nodes, "N[,N...]", "Sizes of the network, from 2 to 1000 (default: 100)");
  add("--zipf", arguments.zipf, "A", "Skew of the requests, from 0 to 2 (default: 0.9)");
  add("--cache", arguments.cache, "PERCENT", "All caches together, as a share of the data (default: 50)");
  add("--placement", arguments.placement, "NAME[,NAME...]",
      "lru, modulo, ea, nearest or optimal (default: all)");
  add("--seed", arguments.seed, "N", "Decides the graph, the homes and the requests (default: 1)");
  verb->add_flag("--json", arguments.json, "Print JSON, for scripts");
  add("--svg", arguments.svg, "FILE", "Also draw the hit ratios");
  return verb;
}

int run(int argc, char** argv) {
  CLI::App app("Runs splaygate's own cache, predictors and placement in simulated time.", "splaysim");
  app.set_version_flag("--version", "splaysim " SPLAYGATE_VERSION);
  app.require_subcommand(0, 1);
  TraceArguments trace_arguments;
  const CLI::App* trace = add_trace_verb(app, trace_arguments);
  NetworkArguments network_arguments;
  const CLI::App* network = add_network_verb(app, network_arguments);
  try {
    app.parse(argc, argv);
    if (app.get_subcommands().empty()) throw CLI::RequiredError("A verb");
  } catch (const CLI::Success& success) {
    return app.exit(success);
  } catch (const CLI::ParseError& error) {
    fmt::print(stderr, "splaysim: {}; see splaysim --help\n", error.what());
    return kWrongUsage;
  }

  const bool show_progress = isatty(STDERR_FILENO) == 1;
  if (trace->parsed()) fmt::print("{}", run_trace(trace_arguments, show_progress));
  if (network->parsed()) fmt::print("{}", run_network(network_arguments));
  if (std::fflush(stdout) != 0)
    throw std::system_error(errno, std::generic_category(), "cannot write the result");
  return 0;
}

}  // namespace
}  // namespace splaygate::sim

int main(int argc, char** argv) {
  namespace sim = splaygate::sim;
  try {
    return sim::run(argc, argv);
  } catch (const std::exception& error) {
    fmt::print(stderr, "splaysim: {}\n", error.what());
    return dynamic_cast<const sim::BadInput*>(&error) != nullptr ? sim::kWrongUsage : sim::kFailure;
  }
}
