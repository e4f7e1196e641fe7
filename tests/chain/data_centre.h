#pragma once

#include "tests/chain/world.h"

namespace splaygate::test {

// What the possible homes of a World share: an origin whose logins end the session before them, and an
// election store. Both are reached with delays, so what a node has sent can arrive after its pause or its
// death. World::stall() takes their names.
class DataCentre : Immovable {
 public:
  static constexpr const char* kOrigin = "origin";
  static constexpr const char* kElectionStore = "etcd";

  // Equips each run of the world's nodes from now on.
  DataCentre(World& world, bool with_election_store);

  Data contents;
  std::optional<chain::LeaderRecord> leader;
  bool fences = true;
  bool election_store_is_full = false;  // it answers, and replaces no seat

 private:
  class Session;
  class Equipment;

  struct Candidacy {
    std::string obstacle;
    Time until;
  };

  World& world_;
  bool with_election_store_;
  std::map<uint64_t, uint64_t> sessions_;  // the latest, by login
  uint64_t logins_ = 0;
  std::map<chain::Name, Candidacy> candidates_;
  uint64_t revisions_ = 0;
};

}  // namespace splaygate::test
