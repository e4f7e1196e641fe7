#include "gateway/iscsi/server.h"

#include <netinet/in.h>
#include <netinet/tcp.h>

#include "base/text.h"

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

const Server::Portal* find_portal(const std::vector<Server::Portal>& portals, const io::Address& address) {
  const auto found = std::ranges::find(portals, address, &Server::Portal::address);
  return found != portals.end() ? &*found : nullptr;
}

bool leads_to(const std::vector<Server::Portal>& portals, const io::Address& local) {
  return std::any_of(portals.begin(), portals.end(), [&](const Server::Portal& portal) {
    const io::Address& bound = portal.address;
    return bound == local ||
           (bound.is_wildcard() && bound.port() == local.port() && bound.family() == local.family());
  });
}

std::string session_name(Session& session) {
  return fmt::format("the session of {} at {} with target {}", printable(session.terms().initiator),
                     session.channel().peer().text(), session.terms().target->name);
}

void end_session(Session& session, const std::string& why, std::vector<std::string>& notes) {
  if (!session.channel().open()) return;
  if (session.terms().target != nullptr)
    notes.push_back(fmt::format("ended {}: {}", session_name(session), why));
  session.channel().abort(why);
}

}  // namespace

Server::Server(io::Loop& loop, Log& log, std::vector<io::Address> portals, std::vector<Target> targets,
               ChapAccounts discovery_chap)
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
    summaries.push_back({terms.initiator, session->channel().peer().text(), terms.target->name,
                         session->tasks().size(), terms.chap_user});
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
  memory_.set_connections(count);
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
    const auto starved = std::ranges::count_if(connections_, &Connection::starved);
    for (Connection& connection : connections_)
      connection.enforce_limits(starved > (connection.starved() ? 1 : 0));
    if (starved == 0) co_await memory_.ran_short.wait_for(kLimitCheckInterval);
    if (!stopping_) co_await loop_.scheduler().sleep(kPatienceUnderPressure / 2);
  }
}

std::vector<Server::Portal> Server::bind(const std::vector<io::Address>& addresses) const {
  std::vector<Portal> portals;
  for (const io::Address& address : addresses) {
    const Portal* open = find_portal(portals_, address);
    portals.push_back(
        {address, open != nullptr ? open->listener : std::make_shared<io::Listener>(loop_, address)});
  }
  return portals;
}

std::vector<std::string> Server::set_portals(std::vector<Portal> portals) {
  const std::vector<Portal> before = std::exchange(portals_, std::move(portals));
  directory_.portals.clear();
  for (const Portal& portal : portals_) {
    directory_.portals.push_back(portal.address);
    if (find_portal(before, portal.address) == nullptr) gate_.spawn(accept_from(portal.listener));
  }
  std::vector<std::string> notes;
  for (const Portal& portal : before) {
    if (find_portal(portals_, portal.address) != nullptr) continue;
    portal.listener->close();
    const std::string why = "the address that it came by is no longer listened on";
    for (const auto& [handle, session] : directory_.sessions) {
      if (!leads_to(portals_, session->channel().local())) end_session(*session, why, notes);
    }
    for (Connection& connection : connections_) {
      if (connection.is_logging_in() && !leads_to(portals_, connection.portal())) connection.abort(why);
    }
  }
  return notes;
}

// Sessions and logins point to their target, so one that stays is changed in place.
std::vector<std::string> Server::set_targets(std::vector<Target> targets, ChapAccounts discovery_chap) {
  if (discovery_chap != directory_.discovery_chap) {
    abort_logins_to(nullptr);
    directory_.discovery_chap = std::move(discovery_chap);
  }
  std::list<Target> before = std::exchange(directory_.targets, {});
  for (Target& target : targets) {
    const auto known = std::ranges::find(before, target.name, &Target::name);
    if (known == before.end()) {
      directory_.targets.push_back(std::move(target));
      continue;
    }
    if (!is_same(known->access, target.access) || known->chap != target.chap) abort_logins_to(&*known);
    *known = std::move(target);
    directory_.targets.splice(directory_.targets.end(), before, known);
  }
  for (Target& target : before) {
    abort_logins_to(&target);
    target.luns.clear();
  }
  removed_.splice(removed_.end(), before);
  removed_.remove_if([this](const Target& target) {
    return std::none_of(directory_.sessions.begin(), directory_.sessions.end(),
                        [&](const auto& entry) { return entry.second->terms().target == &target; });
  });

  std::vector<std::string> notes;
  for (const auto& [handle, session] : directory_.sessions) {
    if (session->terms().target != nullptr) review(*session, notes);
  }
  return notes;
}

// A login for discovery may be using any target's account.
void Server::abort_logins_to(const Target* target) {
  for (Connection& connection : connections_) {
    const SessionTerms* terms = connection.login();
    if (terms != nullptr && (terms->target == target || terms->target == nullptr))
      connection.abort("the terms of its login changed meanwhile");
  }
}

void Server::review(Session& session, std::vector<std::string>& notes) const {
  const Target& target = *session.terms().target;
  if (directory_.find_target(target.name) != &target) {
    end_session(session, "the target was removed", notes);
  } else if (!target.access.admits(session.channel().peer(), session.terms().initiator)) {
    end_session(session, "it is no longer in the allow list", notes);
  }
  for (const uint16_t lun : session.remap(target.luns)) {
    notes.push_back(fmt::format(
        "{} knew LUN {} as another disk, and does not get it; log that initiator out and in again",
        session_name(session), lun));
  }
}

}  // namespace splaygate::iscsi
