#include "gateway/peer/member.h"

#include <openssl/rand.h>

#include "gateway/etcd/seats.h"

namespace splaygate::peer {
namespace {

chain::Incarnation new_incarnation() {
  chain::Incarnation incarnation;
  while (incarnation.id == 0) {
    if (RAND_bytes(reinterpret_cast<unsigned char*>(&incarnation.id), sizeof incarnation.id) != 1) {
      throw std::runtime_error("the system gives no random numbers");
    }
  }
  const auto calendar = std::chrono::system_clock::now().time_since_epoch();
  incarnation.calendar_ms =
      static_cast<uint64_t>(std::chrono::floor<std::chrono::milliseconds>(calendar).count());
  return incarnation;
}

}  // namespace

Member::Member(io::Loop& loop, Log& log, const config::Settings& settings, volume::Memory& memory,
               Shelves shelves)
    : shelves_(std::move(shelves)),
      incarnation_(new_incarnation()),
      state_(loop, log, settings.state_dir, settings.node),
      etcd_(settings.chain->etcd ? std::make_unique<etcd::Client>(loop, *settings.chain->etcd) : nullptr),
      seats_(etcd_ ? std::make_unique<etcd::Seats>(loop.scheduler(), *etcd_, settings.node,
                                                   settings.chain->options.lease)
                   : nullptr),
      network_(loop, log, network_options(*settings.chain)),
      node_(loop.scheduler(), log, memory.cache, memory.queue, *this,
            {settings.chain->options, incarnation_, state_.load()}) {}

Member::~Member() = default;

chain::Arbiter* Member::arbiter() { return seats_.get(); }

// Nothing reaches the node before it has stored its promises: its first dial takes a turn of the loop.
Task<> Member::start() {
  if (etcd_) etcd_->cluster().start();
  co_await node_.start();
  network_.start(node_);
}

void Member::set_topology(chain::Topology topology, std::map<chain::Name, io::Endpoint> addresses) {
  network_.set_addresses(std::move(addresses));
  node_.set_topology(std::move(topology));
}

Network::Prepared Member::prepare(const config::ChainSettings& chain) const {
  return network_.prepare(network_options(chain));
}

void Member::apply(const config::ChainSettings& chain, Network::Prepared prepared) {
  network_.adopt(std::move(prepared));
  node_.set_strategy(chain.options.lookup, chain.options.placement);
  set_topology(chain.options.topology, chain.addresses);
}

Task<> Member::stop() {
  network_.stop_connecting();
  co_await node_.stop();
  co_await network_.drained();
}

Task<> Member::leave_etcd() {
  if (!etcd_) co_return;
  co_await seats_->stop();
  co_await etcd_->cluster().stop();
}

}  // namespace splaygate::peer
