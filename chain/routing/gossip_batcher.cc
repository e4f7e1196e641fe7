#include "chain/routing/gossip_batcher.h"

namespace splaygate::chain {
namespace {

using namespace std::chrono_literals;

constexpr Duration kLeastReportInterval = 2s;
constexpr int kReportsASecond = 16;  // from all nodes together
constexpr Duration kLinkPausePerNode = 50us;
constexpr Duration kFigurePausePerNode = 1ms;

}  // namespace

Duration GossipBatcher::report_interval(size_t nodes) {
  return std::max(kLeastReportInterval, Duration(1s) * static_cast<int>(nodes) / kReportsASecond);
}

void GossipBatcher::add(const NodeReport& report, LinkStates::News kind, const Name& from) {
  if (kind != LinkStates::News::kNone) {
    items_[report.node] = {report.serial, {from}};
    is_about_links_ = is_about_links_ || kind == LinkStates::News::kLinks;
    return;
  }
  const auto item = items_.find(report.node);
  if (item == items_.end() || item->second.serial != report.serial) return;
  std::vector<Name>& known_to = item->second.known_to;
  if (std::count(known_to.begin(), known_to.end(), from) == 0) known_to.push_back(from);
}

// Word of a lost link has to cross the chain well within a lease.
Time GossipBatcher::due(size_t nodes, Duration lease) const {
  if (items_.empty()) return kNever;
  const auto count = static_cast<int>(nodes);
  return last_sent_ +
         (is_about_links_ ? std::min(count * kLinkPausePerNode, lease / 64) : count * kFigurePausePerNode);
}

Gossip GossipBatcher::batch_for(const Name& neighbour, const LinkStates& states) const {
  Gossip gossip;
  for (const auto& [node, item] : items_) {
    if (std::count(item.known_to.begin(), item.known_to.end(), neighbour) > 0) continue;
    const auto report = states.reports().find(node);
    if (report != states.reports().end()) gossip.reports.push_back(report->second);
  }
  return gossip;
}

void GossipBatcher::on_sent(Time now) {
  items_.clear();
  is_about_links_ = false;
  last_sent_ = now;
}

}  // namespace splaygate::chain
