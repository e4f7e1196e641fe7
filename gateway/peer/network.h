#pragma once

#include "chain/node/node.h"
#include "gateway/io/listener.h"
#include "gateway/io/resolver.h"
#include "gateway/peer/greeting.h"
#include "gateway/peer/stream.h"

namespace splaygate::peer {

// A node's links over TCP: three connections each, one for every lane.
class Network : Immovable {
 public:
  struct Options {
    chain::Name node;
    uint64_t incarnation = 0;
    std::map<chain::Name, io::Endpoint> addresses;
    io::Address listen;
    Credentials credentials;
  };

  // What new options take. Unless it is adopted, nothing changes.
  struct Prepared {
    Options options;
    std::shared_ptr<TlsContext> tls;
    std::shared_ptr<io::Listener> listener;
  };

  // Binds its port, or throws.
  Network(io::Loop& loop, Log& log, Options options);

  void start(chain::Node& node);
  // Binds a new port, or throws. The node's name and incarnation must stay.
  Prepared prepare(Options options) const;
  // After start(). Links stay, unless what secured them is withdrawn.
  void adopt(Prepared prepared);
  void set_addresses(std::map<chain::Name, io::Endpoint> addresses) {
    options_.addresses = std::move(addresses);
  }
  // Ends the connections that are not yet links. Those that are, the node closes.
  void stop_connecting();
  Task<> drained() { return gate_.drained(); }

  Task<std::string> dial(chain::Name peer);
  // Of the least secure connection with a node. Nothing if there is no link.
  std::optional<Security> security_of(const chain::Name& peer) const;

 private:
  // The three connections of one link.
  struct Bundle final : chain::Connection {
    explicit Bundle(Scheduler& scheduler) : changed(scheduler) {}

    void write(chain::Lane lane, const SliceList& frame, Grant memory) override {
      streams[static_cast<size_t>(lane)]->send(frame, std::move(memory));
    }
    Time last_heard(chain::Lane lane) const override {
      return streams[static_cast<size_t>(lane)]->last_input();
    }
    void close() override;
    bool settled() const { return channel || !problem.empty(); }
    void fail(std::string why);

    std::array<Stream*, chain::kLanes> streams{};
    chain::ChannelPtr channel;
    std::string problem;
    bool may_try_another_offer = false;
    Signal changed;
  };
  // A connection of a link.
  struct Carried : Linked {
    chain::LinkPtr link;
    Security security;
  };
  using BundlePtr = std::shared_ptr<Bundle>;

  Task<std::string> dial_at(chain::Name peer, io::Address address);
  Task<> dial_lane(BundlePtr bundle, io::Address address, Greeting greeting, size_t offer);
  Task<Result<Greeting>> introduce(Stream& stream, io::Address address, Greeting greeting, size_t offer);
  Task<> accept_peers(std::shared_ptr<io::Listener> listener);
  Task<std::string> negotiate(Stream& stream, std::optional<size_t> offer) const;
  bool upholds(const Security& security) const;
  Task<> answer(io::Fd fd);
  Task<std::string> admit(Stream& stream, const Greeting& greeting);
  Task<> carry(Bundle& bundle, Stream& stream, chain::Lane lane, chain::Link::Peer peer,
               const Greeting* welcome);
  Task<> pump(chain::Channel& channel, Stream& stream, chain::Lane lane);
  void report_refusal(const io::Address& from, const std::string& why);

  io::Loop& loop_;
  Log& log_;
  Options options_;
  std::shared_ptr<TlsContext> tls_;
  std::shared_ptr<io::Listener> listener_;
  chain::Node* node_ = nullptr;
  std::map<chain::Name, io::Resolver> resolvers_;
  // By node, incarnation and link.
  std::map<std::tuple<chain::Name, uint64_t, uint64_t>, std::weak_ptr<Bundle>> assembling_;
  LinkedList<Carried> carried_;
  LinkedList<Stream> connecting_;
  std::map<std::string, Time> refusals_;
  uint64_t last_link_ = 0;
  bool stopping_ = false;
  Gate gate_;
};

}  // namespace splaygate::peer
