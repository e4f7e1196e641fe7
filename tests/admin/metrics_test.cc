#include <cmath>
#include <nlohmann/json.hpp>

#include "base/text.h"
#include "gateway/daemon/metrics/exposition.h"
#include "tests/admin/http.h"
#include "tests/admin/project_files.h"
#include "tests/system/chain_fixture.h"
#include "tools/rig/etcd.h"
#include "tools/rig/load.h"

namespace splaygate::test {
namespace {

std::string scrape(const rig::Port& port) { return body_of(http_get(port.number(), "/metrics")); }

double series_value(const std::string& metrics, const std::string& series) {
  const size_t at = metrics.find('\n' + series + ' ');
  if (at == std::string::npos) throw std::runtime_error("no " + series + " in:\n" + metrics);
  return std::stod(metrics.substr(at + series.size() + 2));
}

std::string replaced(const std::string& text, const std::string& pattern, const std::string& with) {
  std::string result = std::regex_replace(text, std::regex(pattern), with);
  if (result == text) throw std::runtime_error("no " + pattern + " in:\n" + text);
  return result;
}

// With the example configuration, but for its targets and intervals.
class Prometheus {
 public:
  explicit Prometheus(const std::string& targets) {
    scratch_.text_file("alerts.yml", project_file("conf/monitoring/alerts.yml"));
    const std::string settings = replaced(
        replaced(project_file("conf/monitoring/prometheus.yml"), "targets: .*", "targets: [" + targets + "]"),
        "15s", "1s");
    process_.emplace(rig::Words{"prometheus", "--config.file", scratch_.text_file("prometheus.yml", settings),
                                "--storage.tsdb.path", scratch_.path("data"), "--web.listen-address",
                                port_.address()});
  }

  std::string get(const std::string& path) const { return http_get(port_.number(), path); }

  // Whether the query comes to yield a number. NaN is none.
  testing::AssertionResult finds(const std::string& query, Duration patience = 30s) const {
    std::string path = "/api/v1/query?query=";
    for (const char c : '(' + query + ") > -Inf") path += fmt::format("%{:02x}", c);
    std::string answer;
    const auto found = [&] {
      if (!answer.empty()) std::this_thread::sleep_for(100ms);
      answer = get(path) + '\n';
      return static_cast<bool>(contains(answer, R"("value":[)"));
    };
    if (rig::eventually(found, patience)) return testing::AssertionSuccess();
    return testing::AssertionFailure() << query << '\n' << answer;
  }

 private:
  rig::Scratch scratch_;
  rig::Port port_;
  std::optional<rig::Process> process_;
};

std::vector<std::string> dashboard_queries() {
  const auto dashboard = nlohmann::json::parse(project_file("conf/monitoring/dashboard.json"));
  std::vector<std::string> queries;
  for (const auto& panel : dashboard.at("panels")) {
    if (panel.at("type") == "row") continue;
    for (const auto& target : panel.at("targets")) {
      const std::string query = replaced(target.at("expr"), R"(\$(instance|volume))", ".*");
      queries.push_back(std::regex_replace(query, std::regex(R"(\$__rate_interval)"), "5m"));
    }
  }
  for (const auto& variable : dashboard.at("templating").at("list")) {
    if (variable.at("type") == "query")
      queries.push_back(replaced(variable.at("query"), R"(label_values\((\w+), (\w+)\))", "$1{$2!=''}"));
  }
  return queries;
}

TEST(Metrics, PrometheusFindsAllThatTheDashboardAndTheAlertsAskOfAChain) {
  const rig::Tgt tgt({});
  const rig::Scratch scratch;
  rig::Etcd etcd;
  rig::Chain::Options options = line_of_three(tgt);
  options.chain_keys += ", " + etcd.chain_keys();
  options.memory_bytes = 4 * kMiB;
  options.with_certificates = true;
  options.volume_keys = "home: [dc, branch], owner: branch, mode: write-back";
  options.nodes[2].cache_keys =
      fmt::format("journal: {{path: {}, size: 16MiB}}, disk: {{path: {}, size: 16MiB}}",
                  scratch.path("journal"), scratch.path("tier"));
  options.nodes[1].volume_keys = "home: dc";
  options.nodes[1].cache_keys = fmt::format("journal: {{path: {}, size: 16MiB}}", scratch.path("mirror"));
  options.more_volumes = {
      {"mirrored", scratch.sparse_file("mirrored", kMiB), "home: dc, owner: branch, mirror: region"}};
  std::map<std::string, rig::Port> ports;
  std::string targets;
  for (const rig::Chain::Node& node : options.nodes)
    targets += fmt::format("'{}', ", ports[node.name].address());
  const Prometheus prometheus(targets);
  TestChain chain(options, false);
  for (const auto& [name, port] : ports) {
    ASSERT_EQ(chain[name].stop(), 0);
    chain[name].configure(chain.settings_of(name, name) + "metrics: " + port.address());
    chain[name].start();
  }
  chain.await_health();
  ASSERT_TRUE(prometheus.finds("sum(up) == 3"));

  const rig::Lun lun = chain["branch"].lun();
  for (int pass = 0; pass < 2; ++pass) rig::measure_reads(lun, rig::sequential({0, kMiB}, 16 * kKiB), 1);
  rig::measure_fua_writes(lun, rig::sequential({8 * kMiB, 64 * kKiB}, 4 * kKiB), 1);
  ASSERT_EQ(chain["branch"].ctl({"volume", "flush", "disk"}).status, 0);

  const std::vector<std::string> queries = dashboard_queries();
  EXPECT_GT(queries.size(), 30U);
  for (const std::string& query : queries) ASSERT_TRUE(prometheus.finds(query));
  const std::set<std::string> named =
      all_matches(project_file("conf/monitoring/alerts.yml"),
                  R"(\b((?:splaygate_\w+|process_\w+|up)(?:\{.*?\}|(?=[\[ ]))))");
  EXPECT_GT(named.size(), 10U);
  for (const std::string& selector : named) EXPECT_TRUE(prometheus.finds(selector, 1s));
  EXPECT_TRUE(contains(prometheus.get("/api/v1/rules"), "SplaygateDown"));
  EXPECT_TRUE(prometheus.finds("sum(splaygate_peer_up) == 4 and sum(splaygate_origin_up) == 2"));
  EXPECT_TRUE(prometheus.finds(R"(count(splaygate_link_bytes_total{peer="region"}) == 16)"));
  // The origin has no fence.
  EXPECT_TRUE(prometheus.finds("count(splaygate_volume_failover_ready == 0) == 2"));

  for (const auto& [name, port] : ports) {
    const std::string file = scratch.text_file(name + ".txt", scrape(port));
    const rig::Outcome check = rig::run({"sh", "-c", "promtool check metrics <" + file});
    EXPECT_EQ(check.status, 0) << check.output;
  }

  EXPECT_TRUE(prometheus.finds("sum(splaygate_etcd_up * splaygate_topology_serial) == 3"));
  etcd.kill();
  EXPECT_TRUE(rig::eventually([&] { return series_value(scrape(ports["dc"]), "splaygate_etcd_up") == 0; }));
  EXPECT_GT(series_value(scrape(ports["dc"]), "splaygate_etcd_unanswered_total"), 0);

  chain.set_links_of("dc", rig::Relay::State::kCut);
  EXPECT_TRUE(rig::eventually(
      [&] { return contains(http_get(ports["region"].number(), "/health"), "peer dc: down"); }));
  EXPECT_EQ(series_value(scrape(ports["region"]), R"(splaygate_peer_up{peer="dc"})"), 0);
  chain.set_links_of("dc", rig::Relay::State::kOpen);
  chain.await_health();
}

TEST(Metrics, EachFigureOfALinkHasItsSeries) {
  metrics::Figures figures;
  const chain::LinkFigures::Direction busy{{1000, 5ms, 2000, 0, {1, 2, 3, 4}}, {5, 6, 7}};
  figures.links = {{"dc", "", {true, busy, {}}}, {"", "disk", {true, {}, busy}}};
  const std::string text = metrics::exposition_of(figures, {});
  const auto sent = [&](const char* name, const char* labels = "") {
    return series_value(text,
                        fmt::format(R"(splaygate_link_{}{{peer="dc",direction="sent"{}}})", name, labels));
  };
  EXPECT_EQ(sent("rate_bytes_per_second"), 1000);
  EXPECT_DOUBLE_EQ(sent("queueing_delay_seconds"), 0.005);
  EXPECT_EQ(sent("limit_bytes_per_second"), 2000);
  EXPECT_TRUE(std::isinf(sent("background_limit_bytes_per_second")));
  EXPECT_EQ(sent("bytes_total", R"(,class="prefetch")"), 3);
  EXPECT_EQ(sent("saved_bytes_total", R"(,means="compression")"), 6);
  EXPECT_EQ(
      series_value(text, R"(splaygate_link_limit_bytes_per_second{volume="disk",direction="received"})"),
      2000);
  EXPECT_FALSE(contains(text, R"(limit_bytes_per_second{peer="dc",direction="received"})"));
}

TEST(Metrics, EachAlertFiresAndNoneWithoutCause) {
  rig::run_checked(
      {"promtool", "check", "rules", "--lint-fatal", project_path("conf/monitoring/alerts.yml")});
  rig::run_checked({"promtool", "test", "rules", project_path("tests/samples/alerts-test.yml")});
  const std::set<std::string> alerts =
      all_matches(project_file("conf/monitoring/alerts.yml"), R"(alert: (\w+))");
  EXPECT_EQ(alerts, all_matches(project_file("tests/samples/alerts-test.yml"), R"(alertname="(\w+))"));
  EXPECT_EQ(alerts, all_matches(project_file("docs/reference/monitoring.md"), R"(\| `(Splaygate\w+)`)"));
}

TEST(Metrics, TheyCountWhatWasDoneAndTheManualListsThemAll) {
  const rig::Tgt tgt({});
  rig::Relay link(tgt.lun().port, 20ms);
  const rig::Port port;
  const TestGateway gateway(
      rig::Gateway::one_volume(tgt.lun().via(link.port()).url(), kMiB, "prefetch: off") +
      "metrics: " + port.address());
  ASSERT_TRUE(rig::eventually([&] { return gateway.healthy(); }));
  const io::Fd stalled = send_request(port.number(), "GET /metr");
  for (int pass = 0; pass < 4; ++pass)
    rig::measure_reads(gateway.lun(), rig::sequential({0, 16 * kKiB}, 8 * kKiB), 1);
  rig::measure_fua_writes(gateway.lun(), rig::sequential({0, 4 * kKiB}, 4 * kKiB), 1);

  const std::string metrics = scrape(port);
  const auto value = [&](const char* name, const char* labels = "") {
    return series_value(metrics, fmt::format(R"(splaygate_{}{{volume="disk"{}}})", name, labels));
  };
  EXPECT_EQ(value("memory_hits_total"), 6);
  EXPECT_EQ(value("memory_misses_total"), 2);
  EXPECT_EQ(value("delivered_bytes_total"), 64 * kKiB);
  EXPECT_EQ(value("source_bytes_total", R"(,level="memory")"), 48 * kKiB);
  EXPECT_EQ(value("source_bytes_total", R"(,level="origin")"), 16 * kKiB);
  EXPECT_EQ(value("request_bytes_total", R"(,operation="write")"), 4 * kKiB);
  EXPECT_EQ(value("request_duration_seconds_count", R"(,operation="read")"), 8);
  EXPECT_GE(value("request_duration_seconds_sum", R"(,operation="read")"), 0.04);
  EXPECT_EQ(value("origin_request_duration_seconds_count", R"(,operation="read")"), 2);
  EXPECT_EQ(value("origin_request_duration_seconds_bucket", R"(,operation="read",le="0.01")"), 0);
  EXPECT_EQ(series_value(metrics, "splaygate_memory_used_bytes"), 16 * kKiB);
  EXPECT_GT(series_value(metrics, "process_resident_memory_bytes"), kMiB);
  EXPECT_GT(std::stod(gateway.query("stats", "/volumes/0/served/reads/p50_wait_us")), 0);
  EXPECT_GT(gateway.stat("served/reads/p99_wait_us"), 15'000U);

  std::set<std::string> listed;
  for (const std::string& row : all_matches(project_file("docs/reference/monitoring.md"),
                                            R"(\n\| `(\w+` \| (?:counter|gauge|histogram)))"))
    listed.insert(replaced(row, R"(` \|)", ""));
  EXPECT_EQ(all_matches(metrics, "# TYPE (.*)"), listed);
}

TEST(Metrics, HealthFollowsTheOrigin) {
  rig::Tgt tgt({});
  const rig::Port port;
  TestGateway gateway(rig::Gateway::one_volume(tgt.lun().url(), kMiB) + "metrics: " + port.address());
  const auto health_becomes = [&](const char* part) {
    return rig::eventually([&] { return contains(http_get(port.number(), "/health"), part); });
  };
  EXPECT_TRUE(health_becomes("HTTP/1.1 200"));
  EXPECT_TRUE(contains(http_get(port.number(), "/other"), "HTTP/1.1 404"));
  tgt.kill();
  EXPECT_TRUE(health_becomes("HTTP/1.1 503"));
  EXPECT_TRUE(health_becomes("volume disk: degraded"));
  EXPECT_EQ(series_value(scrape(port), R"(splaygate_origin_up{volume="disk"})"), 0);
  EXPECT_EQ(series_value(scrape(port), R"(splaygate_volume_healthy{volume="disk"})"), 0);
  tgt.start();
  EXPECT_TRUE(health_becomes("\r\n\r\nok\n"));
}

TEST(Metrics, APortInUseStopsTheStart) {
  const rig::Scratch scratch;
  const rig::Port port;
  const io::Fd taken = rig::listen_on(port.number());
  EXPECT_TRUE(contains(refusal_of(rig::Gateway::one_volume(scratch.sparse_file("disk", kMiB), kMiB) +
                                  "metrics: " + port.address()),
                       "metrics: cannot listen on " + port.address() + ": Address already in use"));
}

}  // namespace
}  // namespace splaygate::test
