#include "gateway/etcd/topology_edits.h"
#include "gateway/etcd/topology_record.h"
#include "tests/support/random.h"
#include "tests/support/simulated_time.h"
#include "tests/support/text.h"
#include "tools/rig/files.h"

namespace splaygate::etcd {
namespace {

using peer::ClusterMap;
using test::contains;
using Role = RoleHolder::Role;

std::string topology_sample() {
  return rig::read_text(SPLAYGATE_SOURCE_DIR "/tests/samples/etcd-topology-v1.json");
}

ClusterMap sample_cluster_map() {
  return {{{{"branch", "asia/xian"}, {"dc"}}, {{"branch", "dc", 20'500}}},
          {{"branch", {"10.1.0.5", 3270}}, {"dc", {"dc.example.com", 3271}}}};
}

void ignore_warning(std::string_view /*why*/) {}

TEST(TopologyRecord, TheSamplesAreRead) {
  const Result<TopologyRecord> record = TopologyRecord::parse(topology_sample());
  ASSERT_TRUE(record) << record.reason();
  EXPECT_EQ(record->founded, 1'798'000'000'000U);
  EXPECT_EQ(record->serial, 7U);
  EXPECT_TRUE(record->cluster_map.is_same_as(sample_cluster_map()));

  const rig::Scratch scratch;
  scratch.text_file("topology-dc.json",
                    rig::read_text(SPLAYGATE_SOURCE_DIR "/tests/samples/topology-state-v1.json"));
  io::Loop loop;
  test::KeptLog log;
  const auto load = [&](const char* prefix) {
    return TopologyFile(loop, log, scratch.path(""), "dc", prefix).load();
  };
  EXPECT_EQ(*load("/splaygate/").value().text(), *record->text());
  EXPECT_FALSE(load("/another/"));
  scratch.text_file("topology-dc.json", "{");
  EXPECT_FALSE(load("/splaygate/"));
}

TEST(TopologyRecord, WhatTheFileWouldRefuseIsRefusedInEtcdToo) {
  for (const auto& [part, by, reason] : std::vector<std::tuple<std::string, std::string, std::string>>{
           {"\"version\": 1", "\"version\": 2", "has version 2, from a later release"},
           {": 7", ": -7", "'serial' is not a whole number"},
           {R"("name": "dc")", R"("name": "branch")", "node branch is listed twice"},
           {R"("name": "dc")", R"("name": "d\nc")", "'d\\x0ac' is not a name"},
           {"dc.example.com:3271", "10.1.0.5", "node branch has the same address"},
           {"asia/xian", "asia//xian", "'' is not a name"},
           {"\"dc\"]", "\"dx\"]", "there is no node 'dx'"},
           {"\"dc\"]", "\"branch\"]", "two different nodes"},
           {", \"dc\"]", "]", "between two nodes"},
           {"20.5", "0", "not a positive number"},
           {"20.5", "\"x\"", "must be number"},
           {"{", R"({"x":")" + std::string(kMiB, 'x') + "\",", "is larger than 1 MiB"}}) {
    std::string text = topology_sample();
    const Result<TopologyRecord> record =
        TopologyRecord::parse(text.replace(text.find(part), part.size(), by));
    ASSERT_FALSE(record) << reason;
    EXPECT_TRUE(contains(record.reason(), reason));
  }
}

TEST(TopologyEdits, ARefusalNamesItsCause) {
  const ClusterMap before = sample_cluster_map();
  const auto refusal_of = [&](const Result<ClusterMap>& after, const RoleHolders& holders = {}) {
    return after ? check_change(before, *after, holders).value_or(Failure{"none"}).reason : after.reason();
  };
  const auto adding = [&](const NewNode& node) {
    return refusal_of(with_node(before, node, ignore_warning));
  };
  EXPECT_EQ(adding({"x", "h", "a/b", "dc", "1"}), "none");
  EXPECT_TRUE(
      contains(adding({"dc", "h", "", "branch", "1"}), "in the topology already, at dc.example.com:3271"));
  EXPECT_TRUE(contains(adding({"x/y", "h", "", "dc", "1"}), "not a name"));
  EXPECT_TRUE(contains(adding({"x", "10.1.0.5", "", "dc", "1"}), "node branch has the same address"));
  EXPECT_TRUE(contains(adding({"x", "h", "a b", "dc", "1"}), "not a name"));
  EXPECT_TRUE(contains(adding({"x", "h", "", "brunch", "1"}), "did you mean 'branch'?"));
  EXPECT_TRUE(contains(adding({"x", "h", "", "x", "1"}), "two different nodes"));
  EXPECT_TRUE(contains(adding({"x", "h", "", "dc", "nan"}), "not a positive number"));
  EXPECT_TRUE(contains(refusal_of(without_link(before, "dc", "branch"), {{"dc", "v", Role::kHome}}),
                       "node branch has no way to the home dc"));
  EXPECT_TRUE(
      contains(refusal_of(without_link(before, "dc", "branch")), "node dc has no way to node branch"));
  const Result<ClusterMap> without_dc = without_node(before, "dc");
  EXPECT_TRUE(
      contains(refusal_of(without_dc, {{"dc", "v", Role::kPossibleHome}}), "is a possible home of volume v"));
  EXPECT_TRUE(contains(refusal_of(without_dc, {{"dc", "v", Role::kOwner}}), "move-owner"));
  EXPECT_TRUE(contains(refusal_of(without_node(*without_dc, "branch")), "the last one"));
}

// Nodes as numbers, of which 0 is the home and 1 the owner.
struct PlainGraph {
  bool is_sound() const {
    std::set<uint64_t> reached{0};
    for (size_t round = 0; round < nodes.size(); ++round) {
      for (const auto& [ends, cost] : links) {
        if (reached.contains(ends.first) || reached.contains(ends.second))
          reached.insert({ends.first, ends.second});
      }
    }
    return reached == nodes && nodes.contains(1);
  }
  ClusterMap cluster_map() const {
    ClusterMap cluster_map;
    for (const uint64_t node : nodes) {
      cluster_map.topology.nodes.push_back({std::to_string(node)});
      cluster_map.addresses[std::to_string(node)] = {"h" + std::to_string(node), peer::kPeerPort};
    }
    for (const auto& [ends, cost] : links)
      cluster_map.topology.links.push_back(
          {std::to_string(ends.first), std::to_string(ends.second), cost * 1000});
    return cluster_map;
  }

  std::set<uint64_t> nodes{0, 1};
  std::map<std::pair<uint64_t, uint64_t>, uint64_t> links{{{0, 1}, 1}};
};

TEST(TopologyEdits, AnEditIsTakenExactlyIfItLeavesEveryNodeAWayAndEveryRoleItsNode) {
  const RoleHolders holders{{"0", "v", Role::kHome}, {"1", "v", Role::kOwner}};
  test::Random random(1);
  PlainGraph model;
  TopologyRecord record{1, 1, model.cluster_map()};
  std::array<int, 4> taken{};
  for (int step = 0; step < 2000; ++step) {
    const uint64_t kind = random.below(4);
    const uint64_t a = random.below(7);
    const uint64_t b = random.below(7);
    const uint64_t cost = random.between(1, 3);
    const std::string one = std::to_string(a);
    const std::string other = std::to_string(b);
    PlainGraph next = model;
    bool makes_sense = model.nodes.contains(a) == (kind != 0);
    Result<ClusterMap> edited = Failure();
    if (kind < 2) {
      makes_sense = makes_sense && a != b && model.nodes.contains(b);
      next.nodes.insert(a);
      next.links[std::minmax(a, b)] = cost;
      edited = kind == 0 ? with_node(record.cluster_map, {one, "h" + one, "", other, std::to_string(cost)},
                                     ignore_warning)
                         : with_link(record.cluster_map, one, other, std::to_string(cost));
    } else if (kind == 2) {
      makes_sense = next.links.erase(std::minmax(a, b)) > 0;
      edited = without_link(record.cluster_map, one, other);
    } else {
      next.nodes.erase(a);
      std::erase_if(next.links,
                    [&](const auto& link) { return link.first.first == a || link.first.second == a; });
      edited = without_node(record.cluster_map, one);
    }
    ASSERT_EQ(edited && !check_change(record.cluster_map, *edited, holders), makes_sense && next.is_sound())
        << step;
    if (!makes_sense || !next.is_sound()) continue;
    ++taken.at(kind);
    model = next;
    record = *TopologyRecord::parse(*TopologyRecord{1, 1, *edited}.text());
    ASSERT_TRUE(record.cluster_map.is_same_as(model.cluster_map())) << step;
  }
  EXPECT_GT(std::ranges::min(taken), 20);
}

TEST(TopologyEdits, ATopologyWithTwoFaultsCanBeMendedOneAtATime) {
  const ClusterMap broken = PlainGraph{{0, 1, 2, 3}}.cluster_map();
  EXPECT_FALSE(check_change(broken, *with_link(broken, "2", "0", "1"), {{"0", "v", Role::kHome}}));
}

}  // namespace
}  // namespace splaygate::etcd
