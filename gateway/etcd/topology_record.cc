#include "gateway/etcd/topology_record.h"

#include <fmt/core.h>

#include "base/text.h"
#include "gateway/etcd/json.h"

namespace splaygate::etcd {
namespace {

constexpr uint64_t kTopologyVersion = 1;
// etcd takes requests of up to 1.5 MiB.
constexpr size_t kMaxTopologyBytes = kMiB;
// Any tool can add to it without rounding.
constexpr uint64_t kHighestSerial = uint64_t{1} << 53;

template <class T>
T or_throw(Result<T> result) {
  if (!result) throw std::runtime_error(result.reason());
  return std::move(*result);
}

const Json& list_in(const Json& object, const char* key) {
  if (!object.at(key).is_array()) throw std::runtime_error(fmt::format("'{}' is not a list", key));
  return object.at(key);
}

TopologyRecord read_record(const Json& json) {
  peer::ClusterMapBuilder builder("its nodes");
  for (const Json& node : list_in(json, "nodes")) {
    const auto site = node.value("site", "");
    builder.add_node(
        {or_throw(builder.new_name(node.at("name").get<std::string>())),
         site.empty() ? site : or_throw(peer::parse_site(site))},
        or_throw(builder.new_address(node.at("address").get<std::string>(), [](std::string_view) {})));
  }
  if (builder.cluster_map().addresses.empty()) throw std::runtime_error("it has no nodes");
  for (const Json& link : list_in(json, "links")) {
    const Json& ends = list_in(link, "between");
    if (ends.size() != 2) throw std::runtime_error("a link is between two nodes");
    const std::optional<Failure> refusal =
        builder.add_link({or_throw(builder.known_name(ends[0].get<std::string>())),
                          or_throw(builder.known_name(ends[1].get<std::string>())),
                          or_throw(peer::parse_cost(fmt::format("{}", link.at("cost").get<double>())))});
    if (refusal) throw std::runtime_error(refusal->reason);
  }
  return {stored_number(json, "founded_ms"), stored_number(json, "serial", kHighestSerial),
          builder.cluster_map()};
}

Json json_of(const TopologyRecord& record) {
  Json json{{"version", kTopologyVersion},
            {"founded_ms", record.founded},
            {"serial", record.serial},
            {"nodes", Json::array()},
            {"links", Json::array()}};
  for (const chain::Topology::Node& node : record.cluster_map.topology.nodes) {
    Json entry{{"name", node.name}, {"address", record.cluster_map.addresses.at(node.name).text()}};
    if (!node.site.empty()) entry["site"] = node.site;
    json["nodes"].push_back(std::move(entry));
  }
  for (const chain::Topology::Edge& link : record.cluster_map.topology.links) {
    json["links"].push_back({{"between", Json::array({link.a, link.b})},
                             {"cost", static_cast<double>(link.cost) / chain::kCostScale}});
  }
  return json;
}

}  // namespace

Result<TopologyRecord> TopologyRecord::parse(const std::string& text) {
  if (text.size() > kMaxTopologyBytes) return Failure{"is larger than " + format_size(kMaxTopologyBytes)};
  return read_stored(text, kTopologyVersion, read_record);
}

Result<std::string> TopologyRecord::text() const {
  std::string text = text_of(json_of(*this));
  if (const Result<TopologyRecord> again = parse(text); !again)
    return Failure{"the topology cannot be stored, as it " + again.reason()};
  return text;
}

TopologyFile::TopologyFile(io::Loop& loop, Log& log, const std::string& folder, const chain::Name& node,
                           std::string prefix)
    : log_(log),
      prefix_(std::move(prefix)),
      file_(loop, log, fmt::format("{}/topology-{}.json", folder, node)),
      gate_(loop.scheduler()) {}

std::optional<TopologyRecord> TopologyFile::load() const {
  try {
    const std::optional<std::string> text = file_.load();
    if (!text) return std::nullopt;
    const auto read = [this](const Json& json) {
      return json.at("prefix") == prefix_ ? std::optional(read_record(json)) : std::nullopt;
    };
    Result<std::optional<TopologyRecord>> record = read_stored(*text, kTopologyVersion, read);
    if (record) return std::move(*record);
    log_.warning("{} {}; going on without it until etcd answers", file_.location(), record.reason());
  } catch (const std::runtime_error& error) {
    log_.warning("{}; going on without it until etcd answers", error.what());
  }
  return std::nullopt;
}

void TopologyFile::save_soon(const TopologyRecord& record) {
  Json json = json_of(record);
  json["prefix"] = prefix_;
  unsaved_ = text_of(json) + '\n';
  if (gate_.empty()) gate_.spawn(save());
}

Task<> TopologyFile::save() {
  while (unsaved_) {
    std::string text = *std::exchange(unsaved_, std::nullopt);
    co_await file_.save(std::move(text));
  }
}

}  // namespace splaygate::etcd
