#include "gateway/daemon/warm_order.h"

#include <nlohmann/json.hpp>

namespace splaygate {
namespace {

constexpr int kJobsFileVersion = 1;

}  // namespace

// A path is a list of bytes, since a JSON string cannot hold every file name.
WarmOrders load_warm_orders(const StateFile& file) try {
  const std::optional<std::string> text = file.load();
  if (!text) return {};
  const auto json = nlohmann::ordered_json::parse(*text);
  if (json.at("version") != kJobsFileVersion)
    throw std::runtime_error("it is from a later release of splaygate");
  WarmOrders orders;
  for (const auto& job : json.at("warm")) {
    WarmOrder& order = orders[job.at("id").get<uint32_t>()];
    order.volume = job.at("volume");
    order.takes_all = job.at("takes_all");
    for (const auto& byte : job.at("path")) order.path += byte.get<char>();
    for (const auto& range : job.at("ranges")) {
      order.ranges.push_back({range.at(0), range.at(1)});
      if (std::max(order.ranges.back().offset, order.ranges.back().length) > kMaxVolumeBytes)
        throw std::runtime_error("a range is beyond any disk");
    }
  }
  return orders;
} catch (const nlohmann::json::exception& error) {
  throw std::runtime_error(error.what());
}

std::string text_of_warm_orders(const WarmOrders& orders) {
  using Json = nlohmann::ordered_json;
  Json jobs = Json::array();
  for (const auto& [id, order] : orders) {
    Json ranges = Json::array();
    for (const Extent range : order.ranges) ranges.push_back({range.offset, range.length});
    jobs.push_back({{"id", id},
                    {"volume", order.volume},
                    {"ranges", std::move(ranges)},
                    {"path", std::vector<uint8_t>(order.path.begin(), order.path.end())},
                    {"takes_all", order.takes_all}});
  }
  return Json{{"version", kJobsFileVersion}, {"warm", std::move(jobs)}}.dump() + '\n';
}

}  // namespace splaygate
