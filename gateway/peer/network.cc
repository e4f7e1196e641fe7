#include "gateway/peer/network.h"

#include <fmt/format.h>

#include "base/text.h"
#include "chain/protocol/wire.h"

namespace splaygate::peer {
namespace {

using namespace std::chrono_literals;
using chain::Lane;

constexpr Duration kHandshakeTime = 3s;
constexpr size_t kMaxConnecting = 512;
constexpr Duration kRefusalLineInterval = 60s;
constexpr size_t kMaxRefusalsRemembered = 256;
constexpr const char* kWithdrawn = "the key or certificate of its link has been withdrawn";

Task<Result<Greeting>> read_greeting(Stream& stream) {
  const Result<Slice> frame = co_await stream.receive(kMaxGreetingBytes);
  if (!frame) co_return Failure{stream.timed_out() ? "it does not answer" : frame.reason()};
  co_return Greeting::decode(frame->bytes());
}

std::shared_ptr<TlsContext> tls_for(const Credentials& credentials) {
  return credentials.empty() ? nullptr : std::make_shared<TlsContext>(credentials);
}

// Empty unless it has a certificate, and that is another node's.
std::string imposture(const Security& security, const chain::Name& claimed) {
  if (!security.peer || security.peer->is_for(claimed)) return {};
  return printable(fmt::format("it poses as node {}, but its certificate is for {}", claimed,
                               fmt::join(security.peer->names(), ", ")));
}

}  // namespace

void Network::Bundle::close() {
  for (Stream* stream : streams) stream->abort();
}

void Network::Bundle::fail(std::string why) {
  if (!settled()) problem = std::move(why);
  changed.notify();
}

Network::Network(io::Loop& loop, Log& log, Options options)
    : loop_(loop),
      log_(log),
      options_(std::move(options)),
      tls_(tls_for(options_.credentials)),
      listener_(std::make_shared<io::Listener>(loop, options_.listen)),
      gate_(loop.scheduler()) {}

void Network::start(chain::Node& node) {
  node_ = &node;
  gate_.spawn(accept_peers(listener_));
}

Network::Prepared Network::prepare(Options options) const {
  Prepared prepared{std::move(options), tls_, listener_};
  if (prepared.options.credentials != options_.credentials)
    prepared.tls = tls_for(prepared.options.credentials);
  if (prepared.options.listen != options_.listen)
    prepared.listener = std::make_shared<io::Listener>(loop_, prepared.options.listen);
  return prepared;
}

void Network::adopt(Prepared prepared) {
  options_ = std::move(prepared.options);
  tls_ = std::move(prepared.tls);
  for (const Carried& carried : carried_) {
    if (!upholds(carried.security)) carried.link->close(kWithdrawn);
  }
  if (prepared.listener == listener_) return;
  std::exchange(listener_, std::move(prepared.listener))->close();
  gate_.spawn(accept_peers(listener_));
}

// A handshake keeps the key that it began with.
Task<std::string> Network::negotiate(Stream& stream, std::optional<size_t> offer) const {
  const std::shared_ptr<TlsContext> tls = tls_;
  if (offer && tls && *offer >= tls->offers()) co_return kWithdrawn;
  co_return co_await stream.negotiate(tls.get(), offer);
}

bool Network::upholds(const Security& security) const {
  return tls_ ? tls_->upholds(security) : security.kind == Security::Kind::kNone;
}

std::optional<Security> Network::security_of(const chain::Name& peer) const {
  std::optional<Security> least;
  for (const Carried& carried : carried_) {
    if (carried.link->open() && carried.link->peer() == peer &&
        (!least || carried.security.kind < least->kind))
      least = carried.security;
  }
  return least;
}

void Network::stop_connecting() {
  stopping_ = true;
  listener_->close();
  for (auto& entry : resolvers_) entry.second.cancel();
  for (Stream& stream : connecting_) stream.abort();
  for (const auto& entry : assembling_) {
    if (const BundlePtr bundle = entry.second.lock()) bundle->fail("this node is stopping");
  }
}

Task<std::string> Network::dial(chain::Name peer) {
  std::string problem = "this node is stopping";
  if (stopping_) co_return problem;
  if (!options_.addresses.contains(peer)) co_return "it is not among chain.nodes";
  const io::Endpoint endpoint = options_.addresses.at(peer);
  const Result<std::vector<io::Address>> addresses =
      co_await resolvers_.try_emplace(peer, loop_).first->second.resolve(endpoint);
  if (!addresses) co_return addresses.reason();
  for (size_t i = 0; i < addresses->size() && !problem.empty() && !stopping_; ++i)
    problem = co_await dial_at(peer, (*addresses)[i]);
  co_return problem.empty() ? problem : endpoint.text() + ": " + problem;
}

// While a secret is being changed, the other node may not know this one's first choice yet.
Task<std::string> Network::dial_at(chain::Name peer, io::Address address) {
  std::string first_problem;
  for (size_t offer = 0;; ++offer) {
    const auto bundle = std::make_shared<Bundle>(loop_.scheduler());
    Greeting greeting{
        .incarnation = options_.incarnation, .link = ++last_link_, .from = options_.node, .to = peer};
    for (const Lane lane : {Lane::kControl, Lane::kDemand, Lane::kBackground}) {
      greeting.lane = lane;
      gate_.spawn(dial_lane(bundle, address, greeting, offer));
    }
    while (!bundle->settled()) co_await bundle->changed.wait();
    if (!bundle->may_try_another_offer) co_return bundle->problem;
    if (offer == 0) first_problem = bundle->problem;
    if (stopping_ || !tls_ || offer + 1 >= tls_->offers()) co_return first_problem;
  }
}

Task<> Network::dial_lane(BundlePtr bundle, io::Address address, Greeting greeting, size_t offer) {
  Stream stream(loop_, io::Fd(socket(address.family(), SOCK_STREAM | SOCK_CLOEXEC, 0)));
  const Result<Greeting> welcome = co_await introduce(stream, address, greeting, offer);
  if (welcome && !welcome->refusal.empty()) {
    bundle->fail("it turned this node away: " + welcome->refusal);
  } else if (welcome) {
    chain::Link::Peer peer{greeting.to, welcome->incarnation, true, welcome->common_features()};
    co_await carry(*bundle, stream, greeting.lane, std::move(peer), nullptr);
  } else if (!bundle->settled()) {
    bundle->may_try_another_offer = stream.has_begun_tls() && !stream.timed_out();
    bundle->fail(welcome.reason());
  }
  co_await stream.close();
}

Task<Result<Greeting>> Network::introduce(Stream& stream, io::Address address, Greeting greeting,
                                          size_t offer) {
  connecting_.push_back(stream);
  stream.set_deadline(loop_.scheduler().now() + kHandshakeTime);
  std::string problem = co_await stream.connect(address);
  if (problem.empty()) problem = co_await negotiate(stream, offer);
  if (problem.empty()) problem = imposture(stream.security(), greeting.to);
  if (!problem.empty()) co_return Failure{problem};
  stream.send(greeting.encode());
  Result<Greeting> welcome = co_await read_greeting(stream);
  // A server judges a certificate only once the client's part of the handshake is over.
  if (!welcome && stream.got_garbage() && stream.security().peer)
    co_return Failure{"it does not accept this node's certificate"};
  co_return welcome;
}

Task<> Network::accept_peers(std::shared_ptr<io::Listener> listener) {
  while (true) {
    io::Fd fd = co_await listener->accept();
    if (!fd) break;
    if (connecting_.size() < kMaxConnecting) gate_.spawn(answer(std::move(fd)));
  }
}

Task<> Network::answer(io::Fd fd) {
  const io::Address from = io::Address::peer_of(fd.get());
  Stream stream(loop_, std::move(fd));
  connecting_.push_back(stream);
  stream.set_deadline(loop_.scheduler().now() + kHandshakeTime);
  std::string problem = co_await negotiate(stream, std::nullopt);
  if (problem.empty()) {
    const Result<Greeting> greeting = co_await read_greeting(stream);
    if (greeting) {
      problem = co_await admit(stream, *greeting);
    } else {
      problem = greeting.reason();
    }
    if (!problem.empty()) stream.send(Greeting{.from = options_.node, .refusal = problem}.encode());
  }
  if (!problem.empty() && !stopping_) report_refusal(from, problem);
  co_await stream.close();
}

// Yields why it is turned away, or nothing once the link that it became has ended.
Task<std::string> Network::admit(Stream& stream, const Greeting& greeting) {
  if (std::string why = imposture(stream.security(), greeting.from); !why.empty()) co_return why;
  if (greeting.to != options_.node)
    co_return fmt::format("this is node {}, not {}", options_.node, greeting.to);
  if (!options_.addresses.contains(greeting.from))
    co_return fmt::format("node {} is not among chain.nodes of {}", greeting.from, options_.node);

  std::erase_if(assembling_, [](const auto& entry) { return entry.second.expired(); });
  std::weak_ptr<Bundle>& slot = assembling_[{greeting.from, greeting.incarnation, greeting.link}];
  const BundlePtr bundle = slot.expired() ? std::make_shared<Bundle>(loop_.scheduler()) : slot.lock();
  slot = bundle;
  if (bundle->settled() || bundle->streams[static_cast<size_t>(greeting.lane)] != nullptr)
    co_return "its connections do not make a link";

  const Greeting welcome{.incarnation = options_.incarnation, .from = options_.node, .to = greeting.from};
  chain::Link::Peer peer{greeting.from, greeting.incarnation, false, greeting.common_features()};
  co_await carry(*bundle, stream, greeting.lane, std::move(peer), &welcome);
  co_return bundle->problem;
}

// Waits for the other two lanes, and then reads this one until the link ends.
Task<> Network::carry(Bundle& bundle, Stream& stream, Lane lane, chain::Link::Peer peer,
                      const Greeting* welcome) {
  if (bundle.settled()) co_return;
  bundle.streams[static_cast<size_t>(lane)] = &stream;
  if (std::count(bundle.streams.begin(), bundle.streams.end(), nullptr) == 0) {
    for (Stream* each : bundle.streams) {
      if (welcome != nullptr) each->send(welcome->encode());
    }
    const Result<chain::ChannelPtr> channel = node_->attach(std::move(peer), bundle);
    if (channel) bundle.channel = *channel;
    bundle.fail(channel ? "" : channel.reason());
  }
  const Time deadline = loop_.scheduler().now() + kHandshakeTime;
  while (!bundle.settled() && loop_.scheduler().now() < deadline)
    co_await bundle.changed.wait_until(deadline);
  bundle.fail("only some of its connections came");
  if (!bundle.channel) co_return;

  stream.unlink();
  stream.set_deadline(kNever);
  co_await pump(*bundle.channel, stream, lane);
}

Task<> Network::pump(chain::Channel& channel, Stream& stream, Lane lane) {
  chain::Link& link = *channel.link();
  Carried carried{{}, channel.link(), stream.security()};
  carried_.push_back(carried);
  if (!upholds(carried.security)) link.close(kWithdrawn);
  while (link.open()) {
    Result<Slice> frame = co_await stream.receive(chain::kMaxFrameBytes);
    if (frame) {
      co_await channel.receive(lane, std::move(*frame));
    } else {
      if (stream.got_garbage()) log_.warning("node {}: link closed: {}", link.peer(), frame.reason());
      link.close(frame.reason());
    }
  }
}

// A node that is turned away tries again every second.
void Network::report_refusal(const io::Address& from, const std::string& why) {
  const Time now = loop_.scheduler().now();
  if (refusals_.size() >= kMaxRefusalsRemembered) refusals_.clear();
  Time& next_line = refusals_[std::string(text_of(from.as_ipv6())) + why];
  if (now < next_line) return;
  next_line = now + kRefusalLineInterval;
  log_.warning("turned away a peer at {}: {}", from.text(), why);
}

}  // namespace splaygate::peer
