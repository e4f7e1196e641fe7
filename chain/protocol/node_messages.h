#pragma once

#include "chain/protocol/messages.h"

// What any two nodes say to each other, outside any volume's sessions.
namespace splaygate::chain {

struct Heartbeat {
  SG_FIELDS()
};

struct Ping {
  using Reply = Done;
  SG_FIELDS()
};

struct NodeReport {
  struct Reached {
    Name node;
    Duration round_trip{};
    SG_FIELDS(node, round_trip)
  };

  Name node;
  uint64_t serial = 0;
  std::vector<Reached> reaches{};
  uint64_t reads = 0;  // its own initiators', and other nodes'
  uint64_t hits = 0;
  SG_FIELDS(node, serial, reaches, reads, hits)
};

struct VolumeRoles {
  Name volume;
  Roles roles;
  SG_FIELDS(volume, roles)
};

struct Gossip {
  std::vector<NodeReport> reports{};
  std::vector<VolumeRoles> roles{};
  SG_FIELDS(reports, roles)
};

// How a node is, for operators.
struct NodeSummary {
  struct Volume {
    Name name;
    std::string role;
    std::string state;
    uint64_t size_bytes = 0;  // 0: not known
    uint64_t local_bytes = 0;
    uint64_t dirty_bytes = 0;
    Duration dirty_age{};
    SG_FIELDS(name, role, state, size_bytes, local_bytes, dirty_bytes, dirty_age)
  };
  struct Use {
    uint64_t bytes_per_second = 0;
    uint64_t rate = 0;  // of the link; 0: not known
    SG_FIELDS(bytes_per_second, rate)
  };
  // To a peer, or to a volume's origin.
  struct Link {
    Name peer;
    Name volume;
    Use sent{};
    Use received{};
    std::string secured_by{};
    std::string key{};
    SG_FIELDS(peer, volume, sent, received, secured_by, key)
  };

  Name node;
  uint64_t incarnation = 0;
  uint64_t serial = 0;
  Duration age{};
  std::string version{};
  std::string ailment{};            // the first, if it has any
  uint64_t certificate_expiry = 0;  // in Unix time; 0 without one
  std::vector<Volume> volumes{};
  std::vector<Link> links{};
  SG_FIELDS(node, incarnation, serial, age, version, ailment, certificate_expiry, volumes, links)
};

// Answered once no lease is left that came through the sender's earlier runs.
struct Settle {
  using Reply = Done;
  uint64_t wave = 0;
  SG_FIELDS(wave)
};

}  // namespace splaygate::chain
