#include "gateway/config/links.h"

#include "base/text.h"
#include "gateway/config/key.h"
#include "gateway/config/rates.h"

namespace splaygate::config {
namespace {

constexpr std::array<std::string_view, 2> kCompressionNames{"auto", "off"};

chain::Topology::Edge read_edge(const Section& section, peer::ClusterMapBuilder* builder) {
  const auto end_in = [&](const Value& end) {
    return end.check(builder != nullptr ? builder->known_name(end.text()) : parse_name(end.text()));
  };
  const Value& between = section.require("between");
  const Value* cost = builder != nullptr ? &section.require("cost") : section.find("cost");
  const std::vector<Value> ends = between.list();
  if (ends.size() != 2) between.fail("a link is between two nodes, as in [branch, dc]");
  chain::Topology::Edge edge{end_in(ends[0]), end_in(ends[1])};
  if (cost == nullptr) return edge;
  if (builder == nullptr) cost->fail("without 'nodes', only etcd has the costs; leave it out");
  edge.cost = cost->check(peer::parse_cost(cost->text()));
  return edge;
}

void read_link_limit(const Value& value, LinkSettings& link) {
  if (value.is_list())
    value.fail("it takes one rate, or {up: RATE, down: RATE}; only 'background_limit' takes a schedule");
  if (!value.is_mapping()) {
    link.up_limit = link.down_limit = read_limit(value);
    return;
  }
  const Section section = value.section({"up", "down"});
  if (const Value* up = section.find("up")) link.up_limit = read_limit(*up);
  if (const Value* down = section.find("down")) link.down_limit = read_limit(*down);
}

// A tool that rewrites YAML turns `off` into `false`.
bool read_compression(const Value& value) {
  if (const std::optional<bool> on = value.switched()) return *on;
  return value.choice(kCompressionNames) == 0;
}

std::string show_link_limit(const LinkSettings& link) {
  if (link.up_limit == link.down_limit) return show_limit(link.up_limit);
  return fmt::format("{{up: {}, down: {}}}", show_limit(link.up_limit), show_limit(link.down_limit));
}

}  // namespace

std::vector<LinkSettings> read_links(const Value& value, peer::ClusterMapBuilder* builder) {
  std::vector<LinkSettings> links;
  // It refuses a link to itself, and a repeated one.
  peer::ClusterMapBuilder unused("");
  for (const Value& item : value.list()) {
    const Section section = item.section({"between", "cost", "limit", "background_limit", "compression"});
    LinkSettings& link = links.emplace_back();
    link.edge = read_edge(section, builder);
    if (const std::optional<Failure> refusal = (builder != nullptr ? *builder : unused).add_link(link.edge))
      section.require("between").fail(refusal->reason);
    if (const Value* limit = section.find("limit")) read_link_limit(*limit, link);
    if (const Value* limit = section.find("background_limit")) link.background_limit = read_schedule(*limit);
    if (const Value* compression = section.find("compression"))
      link.compresses = read_compression(*compression);
  }
  return links;
}

std::string show_links(const std::vector<LinkSettings>& links) {
  std::string out;
  for (const LinkSettings& link : links) {
    out += fmt::format("\n    - {{between: [{}, {}]", in_quotes(link.edge.a), in_quotes(link.edge.b));
    if (link.edge.cost > 0)
      out += fmt::format(", cost: {}", static_cast<double>(link.edge.cost) / chain::kCostScale);
    out += fmt::format(", limit: {}, background_limit: {}, compression: {}}}", show_link_limit(link),
                       show_schedule(link.background_limit), kCompressionNames[link.compresses ? 0 : 1]);
  }
  return out;
}

chain::LinkPolicies policies_of(const std::string& node, const std::vector<LinkSettings>& links) {
  chain::LinkPolicies policies;
  for (const LinkSettings& link : links) {
    if (link.edge.a == node)
      policies[link.edge.b] = {{link.up_limit, link.background_limit}, link.compresses};
    if (link.edge.b == node)
      policies[link.edge.a] = {{link.down_limit, link.background_limit}, link.compresses};
  }
  return policies;
}

}  // namespace splaygate::config
