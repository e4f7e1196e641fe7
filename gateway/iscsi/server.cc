#include "gateway/iscsi/server.h"

#include <netinet/in.h>
#include <netinet/tcp.h>

namespace splaygate::iscsi {
namespace {

constexpr Duration kLimitCheckInterval = std::chrono::seconds(1);

// Finds initiators that have vanished, in about a minute. Pings would not do: some never answer them.
void probe_when_idle(int fd) {
  const auto set = [fd](int level, int option, int value) {
    setsockopt(fd, level, option, &value, sizeof value);
  };
  set(SOL_SOCKET, SO_KEEPALIVE, 1);
  set(IPPROTO_TCP, TCP_KEEPIDLE, 30);
  set(IPPROTO_TCP, TCP_KEEPINTVL, 10);
  set(IPPROTO_TCP, TCP_KEEPCNT, 3);
}

}  // namespace

Server::Server(io::Loop& loop, Log& log, std::vector<io::Address> portals, std::vector<Target> targets)
    : loop_(loop),
      log_(log),
      memory_(loop.scheduler()),
      stop_requested_(loop.scheduler()),
      gate_(loop.scheduler()) {
  directory_.portals = std::move(portals);
  directory_.targets = std::move(targets);
  for (const io::Address& portal : directory_.portals) listeners_.emplace_back(loop, portal);
}

void Server::start() {
  for (io::Listener& listener : listeners_) gate_.spawn(accept_from(listener));
  gate_.spawn(enforce_limits());
}

Task<> Server::stop() {
  stopping_ = true;
  stop_requested_.notify();
  for (io::Listener& listener : listeners_) listener.close();
  for (Connection& connection : connections_) connection.abort();
  return gate_.drained();
}

std::vector<Server::SessionSummary> Server::sessions() const {
  std::vector<SessionSummary> summaries;
  for (const auto& [handle, session] : directory_.sessions) {
    const SessionTerms& terms = session->terms();
    if (terms.target == nullptr) continue;
    summaries.push_back(
        {terms.initiator, session->channel().peer().text(), terms.target->name, session->tasks().size()});
  }
  return summaries;
}

Task<> Server::accept_from(io::Listener& listener) {
  while (true) {
    io::Fd fd = co_await listener.accept();
    if (!fd) break;
    const bool full = connection_count_ >= kMaxConnections;
    if (full && !turning_away_)
      log_.warning("turning initiators away: {} connections is the limit", kMaxConnections);
    turning_away_ = full;
    if (!full) gate_.spawn(serve(std::move(fd)));
  }
}

Task<> Server::serve(io::Fd fd) {
  probe_when_idle(fd.get());
  Connection connection(loop_, log_, directory_, memory_, std::move(fd));
  connections_.push_back(connection);
  ++connection_count_;
  co_await connection.run();
  --connection_count_;
}

Task<> Server::enforce_limits() {
  while (!stopping_) {
    for (Connection& connection : connections_) connection.enforce_limits();
    co_await stop_requested_.wait_for(kLimitCheckInterval);
  }
}

}  // namespace splaygate::iscsi
