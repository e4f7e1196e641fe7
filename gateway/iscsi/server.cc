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

Server::Server(io::Loop& loop, Log& log, std::vector<io::Address> portals, std::vector<Target> targets,
               std::optional<ChapAccount> discovery_chap)
    : loop_(loop), log_(log), memory_(loop.scheduler()), gate_(loop.scheduler()) {
  directory_.portals = std::move(portals);
  directory_.targets.assign(targets.begin(), targets.end());
  directory_.discovery_chap = std::move(discovery_chap);
  portals_ = bind(directory_.portals);
}

void Server::start() {
  for (const Portal& portal : portals_) gate_.spawn(accept_from(portal.listener));
  gate_.spawn(enforce_limits());
}

Task<> Server::stop() {
  stopping_ = true;
  memory_.ran_short.notify();
  for (const Portal& portal : portals_) portal.listener->close();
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

Task<> Server::accept_from(std::shared_ptr<io::Listener> listener) {
  while (true) {
    io::Fd fd = co_await listener->accept();
    if (!fd) break;
    const bool full = connection_count_ >= kMaxConnections && !make_room();
    if (full && !turning_away_)
      log_.warning("turning initiators away: {} connections is the limit", kMaxConnections);
    turning_away_ = full;
    if (!full) gate_.spawn(serve(std::move(fd)));
  }
}

// Connections that never log in must not keep others out.
bool Server::make_room() {
  for (Connection& connection : connections_) {
    if (!connection.is_logging_in()) continue;
    connection.abort("it had not logged in, and its place was needed");
    return true;
  }
  return false;
}

void Server::count_connections(size_t count) {
  connection_count_ = count;
  memory_.share = Share::among(count);
}

Task<> Server::serve(io::Fd fd) {
  probe_when_idle(fd.get());
  Connection connection(loop_, log_, directory_, memory_, std::move(fd));
  connections_.push_back(connection);
  count_connections(connection_count_ + 1);
  co_await connection.run();
  count_connections(connection_count_ - 1);
}

Task<> Server::enforce_limits() {
  while (!stopping_) {
    const auto starved = std::count_if(connections_.begin(), connections_.end(),
                                       [](const Connection& connection) { return connection.starved(); });
    for (Connection& connection : connections_)
      connection.enforce_limits(starved > (connection.starved() ? 1 : 0));
    if (starved == 0) co_await memory_.ran_short.wait_for(kLimitCheckInterval);
    if (!stopping_) co_await loop_.scheduler().sleep(kPatienceUnderPressure / 2);
  }
}

}  // namespace splaygate::iscsi
