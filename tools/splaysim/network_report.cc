#include "tools/splaysim/network_report.h"

#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "base/table.h"

namespace splaygate::sim {
namespace {

std::string scheme_name(const Score& score) {
  return std::string(kSchemeNames.at(static_cast<size_t>(score.scheme)));
}

double percent_above(double value, double baseline) {
  return baseline > 0 ? 100 * (value / baseline - 1) : 0;
}

std::string describe_load(const Experiment& experiment) {
  return fmt::format("{} objects, Zipf {:g}, all caches together hold {:g}%, seed {}", experiment.objects,
                     experiment.zipf, experiment.cache_percent, experiment.seed);
}

Chart hits_by_hops_chart(const Comparison& result) {
  Chart chart;
  chart.title = fmt::format("Hits by distance, on {} nodes", result.experiment.nodes);
  chart.x_label = "hops";
  chart.y_label = "percent of requests that hit within so many hops";
  size_t columns = 1;
  for (const Score& score : result.scores) columns = std::max(columns, score.hit_ratio_by_hops.size());
  for (size_t hops = 0; hops < columns; ++hops)
    chart.x_ticks.push_back({static_cast<double>(hops), std::to_string(hops)});
  for (const Score& score : result.scores) {
    Chart::Series series{scheme_name(score), {}};
    double within = 0;
    for (size_t hops = 0; hops < columns; ++hops) {
      if (hops < score.hit_ratio_by_hops.size()) within += score.hit_ratio_by_hops[hops];
      series.points.push_back({static_cast<double>(hops), 100 * within});
    }
    chart.series.push_back(std::move(series));
  }
  return chart;
}

Chart hits_by_nodes_chart(std::span<const Comparison> results) {
  Chart chart;
  chart.title = "Hit ratio by placement";
  chart.x_label = "nodes";
  chart.y_label = "percent of requests that hit";
  chart.logarithmic_x = true;
  for (const Score& score : results.front().scores) chart.series.push_back({scheme_name(score), {}});
  for (const Comparison& result : results) {
    const double nodes = result.experiment.nodes;
    chart.x_ticks.push_back({nodes, std::to_string(result.experiment.nodes)});
    for (size_t i = 0; i < result.scores.size(); ++i)
      chart.series[i].points.push_back({nodes, 100 * result.scores[i].hit_ratio});
  }
  return chart;
}

}  // namespace

std::string network_table(std::span<const Comparison> results) {
  std::string text = describe_load(results.front().experiment) + '\n';
  for (const Comparison& result : results) {
    Table table({"PLACEMENT", "HIT RATIO", "VS LRU", "HOPS", "VS LRU", "LINK COST", "VS LRU", "MIGRATIONS"});
    for (const Score& score : result.scores) {
      const auto versus = [&](double Score::*figure) {
        if (score.scheme == Scheme::kLru) return std::string("-");
        return fmt::format("{:+.1f}%", percent_above(score.*figure, result.lru.*figure));
      };
      table.add({scheme_name(score), fmt::format("{:.3f}", score.hit_ratio), versus(&Score::hit_ratio),
                 fmt::format("{:.2f}", score.mean_hops), versus(&Score::mean_hops),
                 fmt::format("{:.1f}", score.mean_link_cost), versus(&Score::mean_link_cost),
                 fmt::format("{:.2f}", score.migrations_per_request)});
    }
    text += fmt::format("\n{} nodes with room for {} objects each, {} link{}\n{}", result.experiment.nodes,
                        result.experiment.objects_per_cache(), result.links, result.links == 1 ? "" : "s",
                        table.text());
  }
  return text;
}

std::string network_json(std::span<const Comparison> results) {
  using Json = nlohmann::ordered_json;
  Json objects = Json::array();
  for (const Comparison& result : results) {
    const Experiment& experiment = result.experiment;
    Json object;
    object["nodes"] = experiment.nodes;
    object["links"] = result.links;
    object["objects"] = experiment.objects;
    object["objects_per_cache"] = experiment.objects_per_cache();
    object["zipf"] = experiment.zipf;
    object["cache_percent"] = experiment.cache_percent;
    object["seed"] = experiment.seed;
    object["requests"] = experiment.requests;
    for (const Score& score : result.scores) {
      Json& entry = object["placements"][scheme_name(score)];
      const auto add = [&](const std::string& name, double Score::*figure) {
        entry[name] = score.*figure;
        entry[name + "_vs_lru_percent"] = percent_above(score.*figure, result.lru.*figure);
      };
      add("hit_ratio", &Score::hit_ratio);
      add("mean_hops", &Score::mean_hops);
      add("mean_link_cost", &Score::mean_link_cost);
      entry["migrations_per_request"] = score.migrations_per_request;
      entry["hit_ratio_by_hops"] = score.hit_ratio_by_hops;
    }
    objects.push_back(std::move(object));
  }
  return (objects.size() == 1 ? objects[0] : objects).dump(2) + '\n';
}

Chart network_chart(std::span<const Comparison> results) {
  Chart chart = results.size() == 1 ? hits_by_hops_chart(results.front()) : hits_by_nodes_chart(results);
  chart.subtitle = describe_load(results.front().experiment);
  return chart;
}

}  // namespace splaygate::sim
