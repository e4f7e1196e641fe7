#pragma once

#include <map>
#include <set>

#include "base/gate.h"
#include "base/log.h"
#include "base/result.h"
#include "chain/protocol/link.h"
#include "chain/protocol/options.h"
#include "chain/routing/gossip_batcher.h"
#include "chain/routing/host.h"

namespace splaygate::chain {

// A node's links: it dials, checks their health, and floods reports of which ones work.
class Peers : Immovable {
 public:
  class Listener {
   public:
    // A link has come or gone, here or elsewhere.
    virtual void on_links_changed() = 0;
    // Adds what a new neighbour should know.
    virtual void introduce(Gossip& gossip) = 0;
    virtual void add_figures(NodeReport& report) = 0;

   protected:
    ~Listener() = default;
  };

  Peers(Scheduler& scheduler, Log& log, const Options& options, Incarnation incarnation, Host& host,
        Listener& listener);

  void start();
  // The options have another topology than `former`. Links to nodes that are not in it close. Those to other
  // former neighbours are not dialled again, unless link_to() asks.
  void on_topology_changed(const Topology& former);
  // Closes all links. Await drained() before it goes.
  void stop();
  Task<> drained() { return gate_.drained(); }

  // Says why a new link is turned away, or else closes those that it replaces. attach() follows at once.
  std::optional<Failure> make_way_for(const Link::Peer& peer);
  LinkPtr attach(Link::Peer peer, Transport& transport);
  void take_reports(const Link& from, const std::vector<NodeReport>& reports);
  // To every neighbour but the one that it came from.
  void flood(const Gossip& gossip, const Name& from = {});

  const std::vector<Name>& neighbours() const { return neighbours_; }
  bool is_neighbour(const Name& name) const {
    return std::binary_search(neighbours_.begin(), neighbours_.end(), name);
  }
  LinkStates& states() { return states_; }

  // Our link to a node, or null. From the first call on, it keeps trying to have one.
  LinkPtr link_to(const Name& name);
  // The same, to the next node on the way to one. `or_theirs` takes the one that that node has dialled too.
  LinkPtr link_towards(const Name& name, bool or_theirs = false);
  // The one that it has dialled, or null.
  LinkPtr link_from(const Name& name) const { return find(name, false); }
  // Ours or theirs, or null.
  LinkPtr any_link(const Name& name) const;
  // Why there is no link to a node. Empty if there is.
  std::string problem_with(const Name& name) const;
  // Whether it has no link, and the last attempt to reach each neighbour has failed.
  bool is_cut_off() const {
    return links_.empty() &&
           std::ranges::all_of(neighbours_, [this](const Name& name) { return failed_.contains(name); });
  }

  Wait wait_for_change(Time deadline) { return changed_.wait_until(deadline); }

 private:
  Task<> keep_dialling(Name name);
  Task<> watch(LinkPtr link);
  Task<> measure(LinkPtr link);
  Task<> report_regularly();
  void report();
  Time news_due() const { return gossip_batcher_.due(options_.topology.nodes.size(), options_.lease); }
  void pass_on_news();
  void note_problem(const Name& name, const std::string& problem);
  LinkPtr find(const Name& name, bool dialled_by_us) const;

  Scheduler& scheduler_;
  Log& log_;
  const Options& options_;
  Host& host_;
  Listener& listener_;
  std::vector<Name> neighbours_;
  LinkStates states_;
  GossipBatcher gossip_batcher_;
  std::multimap<Name, LinkPtr> links_;
  std::map<Name, std::string> problems_;  // of the nodes that are being dialled
  std::set<Name> unwanted_;               // of those
  std::set<Name> failed_;                 // likewise
  uint64_t serial_;
  bool stopping_ = false;
  Signal changed_;
  Signal has_news_;
  Gate gate_;
};

}  // namespace splaygate::chain
