#pragma once

#include "gateway/config/settings.h"
#include "gateway/peer/network.h"
#include "gateway/peer/state_file.h"
#include "gateway/volume/prefetch.h"

namespace splaygate::peer {

// This process as a member of a chain: a chain::Node, with the network and the state file as its host.
class Member final : private chain::Host {
 public:
  using ShelfFinder = std::function<blockcache::Shelf*(const chain::Name& volume, bool is_home)>;

  // Throws if its port or its state file cannot be used.
  Member(io::Loop& loop, Log& log, const config::Settings& settings, volume::Memory& memory,
         ShelfFinder shelf_for);

  chain::Node& node() { return node_; }

  Task<> start();
  Task<> stop();

 private:
  Task<std::string> dial(chain::Name peer) override { return network_.dial(std::move(peer)); }
  Task<bool> save(chain::State state) override { return state_.save(state); }
  blockcache::Shelf* shelf_for(const chain::Name& volume, bool is_home) override {
    return shelf_for_(volume, is_home);
  }

  ShelfFinder shelf_for_;
  chain::Incarnation incarnation_;
  StateFile state_;
  Network network_;
  chain::Node node_;
};

}  // namespace splaygate::peer
