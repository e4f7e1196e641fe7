#include "tools/splayctl/rates.h"

#include <cmath>

#include "blockcache/volume/latencies.h"
#include "tools/splayctl/cells.h"

namespace splaygate::ctl {
namespace {

double rounded(double value) { return std::round(value * 10) / 10; }

Json share_in_percent(double part, double whole) {
  return whole == 0 ? Json() : Json(rounded(100 * std::min(1.0, part / whole)));
}

// How a part of a report has grown. What was not there before, or was larger, has started from zero.
class Growth {
 public:
  Growth(const Json& before, const Json& after, double seconds)
      : before_(before), after_(after), seconds_(seconds) {}

  Growth operator[](const std::string& key) const {
    static const Json kAbsent;
    return {before_.contains(key) ? before_.at(key) : kAbsent,
            after_.contains(key) ? after_.at(key) : kAbsent, seconds_};
  }

  const Json& now() const { return after_; }
  double amount() const {
    const double first = before_.is_number() ? before_.get<double>() : 0;
    const double last = after_.is_number() ? after_.get<double>() : 0;
    return last < first ? last : last - first;
  }
  double rate() const { return rounded(amount() / seconds_); }

 private:
  const Json& before_;
  const Json& after_;
  double seconds_;
};

Json tally_rates(const Growth& tally) {
  blockcache::Latencies waits;
  const Growth buckets = tally["waits_up_to_ns"];
  for (const auto& bucket : buckets.now().items()) {
    waits.add(blockcache::Latencies::bucket_of(Duration(std::stoll(bucket.key()))),
              static_cast<uint64_t>(buckets[bucket.key()].amount()));
  }
  const auto wait = [&](double share) {
    const std::optional<Duration> found = waits.quantile(share);
    return found ? Json(static_cast<double>(found->count()) / 1000) : Json();
  };
  return {{"per_second", tally["requests"].rate()},
          {"bytes_per_second", tally["bytes"].rate()},
          {"p50_wait_us", wait(0.5)},
          {"p99_wait_us", wait(0.99)}};
}

Json volume_rates(const Growth& volume, const Json& status) {
  const Growth others = volume["chain"]["for_nodes"];
  const double hits = volume["memory"]["hits"].amount() + others["hits"].amount();
  const double reads =
      volume["memory"]["hits"].amount() + volume["memory"]["misses"].amount() + others["reads"].amount();
  return {
      {"name", volume["name"].now()},
      {"state", status.is_null() ? Json(kForOtherNodes) : status.at("state")},
      {"hit_percent", share_in_percent(hits, reads)},
      {"reads", tally_rates(volume["served"]["reads"])},
      {"writes", tally_rates(volume["served"]["writes"])},
      {"flushes", tally_rates(volume["served"]["flushes"])},
      {"for_nodes", {{"per_second", others["reads"].rate()}, {"bytes_per_second", others["bytes"].rate()}}},
      {"origin_reads", tally_rates(volume["origin"]["reads"])},
      {"errors_per_second", volume["served"]["errors"].rate()},
      {"prefetch_accuracy_percent",
       share_in_percent(volume["prefetch"]["read_bytes"].amount(), volume["prefetch"]["bytes"].amount())},
      {"dirty_bytes", status.is_null() ? Json(0) : status.at("dirty_bytes")}};
}

// Adds to `totals`, which has an entry for each source. Returns the rate of bytes from the origin.
double add_source_rates(Json& totals, const Json& before, const Json& after, double seconds) {
  Json earlier;
  for (const Json& source : before.is_null() ? before : before.at("sources"))
    earlier[source_cell(source)] = source;
  double bytes = 0;
  for (const Json& source : after.at("sources")) {
    const Growth growth(earlier[source_cell(source)], source, seconds);
    Json& total = totals[source_cell(source)];
    if (total.is_null()) total = {{"level", source.at("level")}, {"node", source.at("node")}};
    bytes = growth["bytes"].rate();
    total["per_second"] = rounded(total.value("per_second", 0.0) + growth["requests"].rate());
    total["bytes_per_second"] = rounded(total.value("bytes_per_second", 0.0) + bytes);
  }
  return bytes;
}

Json nearest_first(const Json& totals) {
  Json sources = Json::array();
  for (const char* level : {"memory", "disk", "node", "origin"}) {
    for (const Json& source : totals) {
      if (source.at("level") == level) sources.push_back(source);
    }
  }
  return sources;
}

Json node_figures(const Sample& sample) {
  Json nodes = Json::array();
  if (sample.chain.is_null()) return nodes;
  for (const Json& node : sample.chain.at("nodes")) {
    Json peer = entry_named(sample.status.at("peers"), node.at("name"));
    nodes.push_back({{"name", node.at("name")},
                     {"up", node.at("up")},
                     {"hit_percent", node.at("hit_percent")},
                     {"round_trip_us", peer["round_trip_us"]}});
  }
  return nodes;
}

// Its totals become rates, and the rest stays as it is.
Json direction_rates(const Growth& direction) {
  Json rates = direction.now();
  for (const std::string total : {"used_bytes", "saved_bytes"}) {
    rates.erase(total);
    for (const auto& part : direction.now().at(total).items())
      rates[total + "_per_second"][part.key()] = direction[total][part.key()].rate();
  }
  return rates;
}

Json link_rates(const Json& before, const Json& after, double seconds) {
  Json earlier;
  for (const Json& link : before) earlier[link_cell(link, "sent")] = link;
  Json links = Json::array();
  for (const Json& link : after) {
    if (!has_carried_data(link)) continue;
    const Growth growth(earlier[link_cell(link, "sent")], link, seconds);
    links.push_back(link);
    for (const char* direction : kDirections) links.back()[direction] = direction_rates(growth[direction]);
  }
  return links;
}

// Pass-through hides the cache's counts, so they leap when it begins or ends.
bool has_changed_mode(const Sample& before, const Json& status) {
  const Json earlier =
      status.is_null() ? status : entry_named(before.status.at("volumes"), status.at("name"));
  return !earlier.is_null() &&
         (earlier.at("mode") == "pass-through") != (status.at("mode") == "pass-through");
}

}  // namespace

Sample take_sample(const std::string& socket_path) {
  const auto ask = [&](const char* verb) {
    return ask_daemon(socket_path, {{"verb", verb}}, std::chrono::seconds(2));
  };
  Sample sample;
  sample.status = ask("status");
  sample.stats = ask("stats");
  if (!sample.status.at("peers").empty()) sample.chain = ask("chain show");
  return sample;
}

Json rates_between(const Sample& before, const Sample& after) {
  const bool restarted = before.stats.at("run_id") != after.stats.at("run_id");
  const double start = restarted ? 0 : before.stats.at("uptime_seconds").get<double>();
  const double seconds = std::max(1e-3, after.stats.at("uptime_seconds").get<double>() - start);
  Json volumes = Json::array();
  Json totals = Json::object();
  for (const Json& volume : after.stats.at("volumes")) {
    const Json status = entry_named(after.status.at("volumes"), volume.at("name"));
    Json earlier = restarted ? Json() : entry_named(before.stats.at("volumes"), volume.at("name"));
    if (!earlier.is_null() && has_changed_mode(before, status)) {
      for (const char* part : {"memory", "sources", "prefetch"}) earlier[part] = volume.at(part);
    }
    const Growth growth(earlier, volume, seconds);
    const double from_origin = add_source_rates(totals, earlier, volume, seconds);
    volumes.push_back(volume_rates(growth, status));
    volumes.back()["saved_bytes_per_second"] =
        rounded(std::max(0.0, growth["delivered_bytes"].rate() - from_origin));
  }
  uint64_t in_flight = 0;
  for (const Json& initiator : after.status.at("initiators"))
    in_flight += initiator.at("commands_in_flight").get<uint64_t>();
  return {{"node", after.status.at("node")},
          {"healthy", after.status.at("healthy")},
          {"uptime_seconds", after.status.at("uptime_seconds")},
          {"interval_seconds", std::round(seconds * 1e6) / 1e6},
          {"sessions", after.status.at("initiators").size()},
          {"commands_in_flight", in_flight},
          {"cache", after.stats.at("cache")},
          {"volumes", volumes},
          {"jobs", after.status.value("jobs", Json::array())},
          {"sources", nearest_first(totals)},
          {"nodes", node_figures(after)},
          {"links", link_rates(restarted ? Json() : newer(before.status, "links"),
                               newer(after.status, "links"), seconds)}};
}

}  // namespace splaygate::ctl
