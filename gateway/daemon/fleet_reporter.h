#pragma once

#include "base/gate.h"
#include "chain/protocol/node_messages.h"

namespace splaygate {

class Daemon;

// Tells the other nodes how this one is, and gathers what they have said.
class FleetReporter : Immovable {
 public:
  struct Member {
    bool is_healthy() const { return is_reachable && (!summary || summary->ailment.empty()); }

    std::string name;
    bool is_reachable = false;
    std::optional<chain::NodeSummary> summary;  // the last, however old
  };

  FleetReporter(Daemon& daemon, Scheduler& scheduler)
      : daemon_(daemon), scheduler_(scheduler), stopped_(scheduler), gate_(scheduler) {}

  void start() { gate_.spawn(keep_reporting()); }
  Task<> stop();

  // In the order of the topology. Without a chain, it is this node alone.
  std::vector<Member> members() const;

 private:
  // Of one link, each way.
  struct Use {
    std::array<uint64_t, 2> bytes{};
    std::array<uint64_t, 2> per_second{};
  };

  Task<> keep_reporting();
  void measure_links(Duration since_last);
  chain::NodeSummary summarise() const;

  Daemon& daemon_;
  Scheduler& scheduler_;
  std::map<std::pair<std::string, std::string>, Use> uses_;  // by peer and volume
  bool stopping_ = false;
  Signal stopped_;
  Gate gate_;
};

}  // namespace splaygate
