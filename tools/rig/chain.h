#pragma once

#include <map>

#include "tools/rig/gateway.h"
#include "tools/rig/relay.h"

namespace splaygate::rig {

// Gateways in a chain with the volume "disk", as LUN 0. Each node reaches each other through a relay of its
// own, with the round trip of the shortest way between them, so any one node can be cut off. It goes through
// the modem of the link on that way that starts as the narrowest.
class Chain : Immovable {
 public:
  struct Node {
    std::string name;
    bool exports = false;
    std::string site{};
    std::optional<std::string> volume_keys{};  // instead of the chain's
    std::string cache_keys{};
    std::optional<std::string> origin{};  // these two also instead of the chain's
    std::optional<std::string> chain_keys{};
  };
  struct Link {
    std::string a;
    std::string b;
    Duration round_trip{};
    int cost = 1;
    Modem::Rates rates{};  // up is from `a` to `b`. Later changes go to modem()
    std::string keys{};    // as in "limit: 20Mbit"
  };
  struct Volume {
    std::string name;
    std::string origin;
    std::optional<std::string> keys{};  // instead of those that "disk" has on each node
  };
  struct Options {
    std::string origin;
    std::vector<Node> nodes;
    std::vector<Link> links;
    std::string volume_keys = "home: dc";
    std::string chain_keys = "lease: 2s";
    uint64_t memory_bytes = 32 * kMiB;
    bool with_key = true;
    bool with_relays = true;  // each has a thread. Without, there is no delay, and no link can be cut
    std::string programs{};   // as for a Gateway
    std::vector<Volume> more_volumes{};  // LUNs 1 and up, on the nodes that have "disk"
    Words environment{};                 // as for a Gateway
    bool with_certificates = false;
  };

  // Returns once every node runs, healthy or not.
  explicit Chain(Options options);

  Gateway& operator[](const std::string& name) const { return *gateways_.at(name); }
  uint16_t peer_port(const std::string& name) const { return ports_.at(name).number(); }
  std::string key_file() const { return scratch_.path("chain.key"); }
  // With ca.pem and ca.key, and each node's two files.
  std::string authority() const { return scratch_.path("authority"); }
  // Throws, with the logs, unless all nodes become healthy.
  void await_health() const;
  // Of every link that the node has.
  void set_links_of(const std::string& name, Relay::State state);
  // Of the link between two neighbours, in either order. Its ways are those of the Link.
  Modem& modem(const std::string& a, const std::string& b) const { return *modems_.at(std::minmax(a, b)); }
  std::string logs() const;

  // Changes reach a node when it is given its settings again.
  Options& options() { return options_; }
  // Starts a node that the others do not know of yet.
  void add(const Node& node);

  // Its file, but for the lines that a Gateway adds. With the relays of `name`, and the name `called`.
  std::string settings_of(const std::string& name, const std::string& called);

 private:
  using Ends = std::pair<std::string, std::string>;

  std::string volumes_of(const Node& node) const;
  const Relay& relay(const std::string& from, const std::string& to);

  Options options_;
  Scratch scratch_;
  std::map<std::string, Port> ports_;
  std::map<Ends, std::shared_ptr<Modem>> modems_;  // by the ends in alphabetical order
  std::map<Ends, Relay> relays_;
  std::map<std::string, std::unique_ptr<Gateway>> gateways_;
};

}  // namespace splaygate::rig
