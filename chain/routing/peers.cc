#include "chain/routing/peers.h"

#include "base/text.h"

namespace splaygate::chain {
namespace {

using namespace std::chrono_literals;

constexpr uint64_t kSerialStep = 1 << 20;
constexpr Duration kFirstRedial = 20ms;
constexpr Duration kSlowestRedial = 1s;
// A data lane can be held up by a peer that is short of memory.
constexpr Duration kDataLaneSilence = 30s;

}  // namespace

Peers::Peers(Scheduler& scheduler, Log& log, const Options& options, Incarnation incarnation, Host& host,
             Listener& listener)
    : scheduler_(scheduler),
      log_(log),
      options_(options),
      host_(host),
      listener_(listener),
      neighbours_(options.topology.neighbours(options.node)),
      states_(options.topology, options.node),
      serial_(incarnation.id % kSerialStep),
      changed_(scheduler),
      has_news_(scheduler),
      gate_(scheduler) {
  std::sort(neighbours_.begin(), neighbours_.end());
}

void Peers::start() {
  for (const Name& neighbour : neighbours_) link_to(neighbour);
  gate_.spawn(report_regularly());
}

void Peers::on_topology_changed(const Topology& former) {
  neighbours_ = options_.topology.neighbours(options_.node);
  std::sort(neighbours_.begin(), neighbours_.end());
  states_.on_topology_changed(former, scheduler_.now());
  for (const auto& [peer, link] : links_) {
    if (!states_.knows(peer)) link->close("it has left chain.nodes");
  }
  for (const auto& entry : problems_) unwanted_.insert(entry.first);
  for (const Name& neighbour : neighbours_) link_to(neighbour);
  report();
}

void Peers::stop() {
  stopping_ = true;
  for (const auto& entry : links_) entry.second->close("stopping");
  has_news_.notify();
  changed_.notify();
}

std::optional<Failure> Peers::make_way_for(const Link::Peer& peer) {
  if (stopping_) return Failure{"this node is stopping"};
  if (peer.name == options_.node) return Failure{"it has this node's name"};
  if (!states_.knows(peer.name)) return Failure{"it is not among chain.nodes"};
  // Sessions with a peer's earlier run must be over before anything from this one is heard.
  for (auto [at, end] = links_.equal_range(peer.name); at != end; ++at) {
    const LinkPtr& old = at->second;
    if (old->incarnation() != peer.incarnation) old->close("it has restarted");
    if (old->dialled_by_us() == peer.dialled_by_us) old->close("it has connected again");
  }
  return std::nullopt;
}

LinkPtr Peers::attach(Link::Peer peer, Transport& transport) {
  LinkPtr link = std::make_shared<Link>(scheduler_, std::move(peer), transport);
  links_.emplace(link->peer(), link);
  gate_.spawn(watch(link));

  Gossip gossip;
  for (const auto& entry : states_.reports()) gossip.reports.push_back(entry.second);
  listener_.introduce(gossip);
  link->send(std::move(gossip));
  if (link->dialled_by_us()) report();
  changed_.notify();
  listener_.on_links_changed();
  return link;
}

void Peers::take_reports(const Link& from, const std::vector<NodeReport>& reports) {
  bool links_changed = false;
  for (const NodeReport& theirs : reports) {
    if (theirs.node == options_.node) {
      // One from an earlier run must be outbid. The serials of two runs differ in their low bits.
      if (theirs.serial > serial_) {
        serial_ += round_up(theirs.serial - serial_, kSerialStep);
        report();
      }
    } else if (!options_.checks_identity || theirs.node == from.peer() || !is_neighbour(theirs.node) ||
               !any_link(theirs.node)) {
      // Else it is hearsay, by which a node could make itself another's relay.
      const LinkStates::News kind = states_.update(theirs);
      gossip_batcher_.add(theirs, kind, from.peer());
      links_changed = links_changed || kind == LinkStates::News::kLinks;
    }
  }
  pass_on_news();
  if (links_changed) listener_.on_links_changed();
}

void Peers::flood(const Gossip& gossip, const Name& from) {
  for (const Name& neighbour : neighbours_) {
    if (const LinkPtr link = neighbour != from ? any_link(neighbour) : nullptr) link->send(gossip);
  }
}

LinkPtr Peers::link_to(const Name& name) {
  if (!stopping_ && (!problems_.contains(name) || unwanted_.contains(name)) && states_.knows(name)) {
    unwanted_.erase(name);
    if (problems_.try_emplace(name, "connecting").second) gate_.spawn(keep_dialling(name));
  }
  return find(name, true);
}

LinkPtr Peers::link_towards(const Name& name, bool or_theirs) {
  const std::vector<Step>& path = states_.path_to(name);
  // A link is up a moment before the reports that show it have come.
  if (path.empty()) return or_theirs ? any_link(name) : nullptr;
  const Name next = path.front().next;
  LinkPtr ours = link_to(next);
  return ours || !or_theirs ? ours : link_from(next);
}

LinkPtr Peers::any_link(const Name& name) const {
  LinkPtr ours = find(name, true);
  return ours ? ours : find(name, false);
}

std::string Peers::problem_with(const Name& name) const {
  // A neighbour behind NAT can only dial us.
  return any_link(name) || !problems_.contains(name) ? std::string() : problems_.at(name);
}

Task<> Peers::keep_dialling(Name name) {
  const Duration slowest = std::min(kSlowestRedial, options_.lease / 4);
  for (Duration pause = kFirstRedial; !stopping_; pause = std::min(2 * pause, slowest)) {
    std::string problem = co_await host_.dial(name);
    if (const LinkPtr link = find(name, true)) {
      note_problem(name, {});
      const Time since = scheduler_.now();
      while (link->open()) co_await link->wait_for_loss();
      problem = link->loss();
      if (scheduler_.now() - since > slowest) pause = kFirstRedial;
    }
    if (stopping_) break;
    if (unwanted_.erase(name) > 0) {
      problems_.erase(name);
      failed_.erase(name);
      break;
    }
    note_problem(name, problem.empty() ? "the connection was lost" : problem);
    // Its own link to us is a sign that it is back.
    const LinkPtr known = find(name, false);
    for (const Time until = scheduler_.now() + pause;
         !stopping_ && scheduler_.now() < until && find(name, false) == known;) {
      co_await changed_.wait_until(until);
    }
  }
}

// One line for each change, however often an attempt is repeated.
void Peers::note_problem(const Name& name, const std::string& problem) {
  if (problem.empty()) {
    failed_.erase(name);
  } else {
    failed_.insert(name);
  }
  if (std::exchange(problems_[name], problem) == problem) return;
  if (problem.empty()) {
    log_.info("node {}: connected", name);
  } else {
    log_.warning("node {}: {} (retrying)", name, problem);
  }
}

Task<> Peers::watch(LinkPtr link) {
  Gate measuring(scheduler_);
  while (link->open()) {
    if (measuring.empty()) measuring.spawn(measure(link));
    for (const IoClass io_class : {IoClass::kDemand, IoClass::kBackground})
      link->send(Heartbeat(), 0, {io_class});
    for (const Lane lane : {Lane::kControl, Lane::kDemand, Lane::kBackground}) {
      if (link->silence(lane) > std::max(kDataLaneSilence, options_.lease))
        link->close("one of its connections is silent");
    }
    // Control messages can be queued behind data that is still arriving.
    if (std::min(link->silence(Lane::kControl), scheduler_.now() - link->last_progress()) >=
        options_.lease / 2)
      link->close("it has been silent for " + format_duration(options_.lease / 2));
    if (link->open()) co_await link->wait_for_loss(scheduler_.now() + options_.lease / 8);
  }
  auto entry = links_.lower_bound(link->peer());
  while (entry->second != link) ++entry;
  links_.erase(entry);
  if (link->dialled_by_us()) report();
  changed_.notify();
  listener_.on_links_changed();
  co_await measuring.drained();
}

Task<> Peers::measure(LinkPtr link) {
  const Time start = scheduler_.now();
  const Done answer = co_await link->call(Ping());
  if (answer.status) link->round_trip = scheduler_.now() - start;
}

Task<> Peers::report_regularly() {
  while (!stopping_) {
    report();
    const Time next = scheduler_.now() + GossipBatcher::report_interval(options_.topology.nodes.size());
    while (!stopping_ && scheduler_.now() < next) {
      co_await has_news_.wait_until(std::min(next, news_due()));
      if (scheduler_.now() >= news_due()) pass_on_news();
    }
  }
}

void Peers::report() {
  serial_ += kSerialStep;
  NodeReport own{options_.node, serial_};
  for (const Name& neighbour : neighbours_) {
    if (const LinkPtr link = find(neighbour, true)) own.reaches.push_back({neighbour, link->round_trip});
  }
  listener_.add_figures(own);
  gossip_batcher_.add(own, states_.update(own), {});
  pass_on_news();
}

// Now, or else when it is due.
void Peers::pass_on_news() {
  if (scheduler_.now() < news_due()) return has_news_.notify();
  for (const Name& neighbour : neighbours_) {
    const LinkPtr link = any_link(neighbour);
    Gossip gossip = link ? gossip_batcher_.batch_for(neighbour, states_) : Gossip();
    if (!gossip.reports.empty()) link->send(std::move(gossip));
  }
  gossip_batcher_.on_sent(scheduler_.now());
}

LinkPtr Peers::find(const Name& name, bool dialled_by_us) const {
  for (auto [at, end] = links_.equal_range(name); at != end; ++at) {
    if (at->second->open() && at->second->dialled_by_us() == dialled_by_us) return at->second;
  }
  return nullptr;
}

}  // namespace splaygate::chain
