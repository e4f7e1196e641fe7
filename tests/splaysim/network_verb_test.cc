#include "tools/splaysim/network_verb.h"

#include "tests/splaysim/trace_file.h"
#include "tools/splaysim/line_reader.h"
#include "tools/splaysim/network_report.h"

namespace splaygate::sim {
namespace {

constexpr Experiment kSmallExperiment{.nodes = 20, .objects = 1000, .requests = 5000};

TEST(Experiment, OptimalHitsMoreOftenAndNearerThanLruEverywhere) {
  const Comparison result = compare(kSmallExperiment, std::array{Scheme::kOptimal});
  EXPECT_GT(result.scores.at(0).hit_ratio, 1.05 * result.lru.hit_ratio);
  EXPECT_LT(result.scores.at(0).mean_hops, 0.95 * result.lru.mean_hops);
}

TEST(Experiment, DoesNotCountTheMissesOfTheWarmUp) {
  const Score score =
      compare({.nodes = 2, .zipf = 0, .cache_percent = 200, .objects = 10, .requests = 500}, {}).lru;
  EXPECT_EQ(score.hit_ratio, 1);
  EXPECT_EQ(score.mean_hops, 0);
}

TEST(NetworkVerb, GivesTheSameResultForTheSameSeedOnly) {
  const auto figures = [](const char* seed) {
    const std::string table = run_network({.placement = "ea", .seed = seed}, kSmallExperiment);
    return table.substr(table.find("PLACEMENT"));
  };
  EXPECT_EQ(figures("5"), figures("5"));
  EXPECT_NE(figures("5"), figures("6"));
}

TEST(NetworkVerb, PrintsOneJsonObjectForOneNetworkAndAnArrayForSeveral) {
  const std::string json =
      run_network({.zipf = "0.65", .cache = "30%", .placement = "Modulo", .json = true}, kSmallExperiment);
  EXPECT_TRUE(json.starts_with('{'));
  for (const char* fact : {R"("objects_per_cache": 15,)", R"("zipf": 0.65,)", R"("modulo": {)"})
    EXPECT_TRUE(mentions(json, fact));
  EXPECT_FALSE(mentions(json, R"("lru")"));
  EXPECT_TRUE(
      run_network({.nodes = "5, 2", .placement = "lru", .json = true}, kSmallExperiment).starts_with('['));
}

TEST(NetworkVerb, DrawsHopsForOneNetworkAndNodesForSeveral) {
  const TraceFile chart("");
  run_network({.placement = "lru", .svg = chart.path()}, kSmallExperiment);
  EXPECT_TRUE(mentions(chart.contents(), ">hops</text>"));
  run_network({.nodes = "5,10", .placement = "lru", .svg = chart.path()}, kSmallExperiment);
  EXPECT_TRUE(mentions(chart.contents(), ">nodes</text>"));
}

TEST(NetworkVerb, RefusesWrongArguments) {
  for (const NetworkArguments& arguments : std::vector<NetworkArguments>{{.nodes = "1"},
                                                                         {.nodes = "1001"},
                                                                         {.nodes = "20,"},
                                                                         {.nodes = "2.5"},
                                                                         {.zipf = "nan"},
                                                                         {.zipf = "-1"},
                                                                         {.cache = "101"},
                                                                         {.nodes = "100", .cache = "5"},
                                                                         {.placement = "lru,best"},
                                                                         {.placement = ""},
                                                                         {.seed = "-1"}}) {
    EXPECT_THROW(run_network(arguments, kSmallExperiment), BadInput);
  }
}

TEST(NetworkReport, GivesEachFigureRelativeToLru) {
  const std::array results{Comparison{.experiment = {},
                                      .lru = {Scheme::kLru, 0.5, 4, 50, 0},
                                      .scores = {{Scheme::kOptimal, 0.6, 3, 45, 0.25}}}};
  EXPECT_TRUE(mentions(network_table(results), "0.600      +20.0%  3.00  -25.0%  45.0       -10.0%  0.25"));
  EXPECT_TRUE(mentions(network_json(results), R"("mean_hops_vs_lru_percent": -25.0,)"));
}

}  // namespace
}  // namespace splaygate::sim
