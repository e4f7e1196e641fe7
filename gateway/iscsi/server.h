#pragma once

#include <list>

#include "base/log.h"
#include "gateway/io/listener.h"
#include "gateway/iscsi/connection.h"

namespace splaygate::iscsi {

// The iSCSI target side of a node: its portals and their connections.
class Server : Immovable {
 public:
  struct SessionSummary {
    std::string initiator;
    std::string address;
    std::string target;
    size_t commands_in_flight = 0;
    std::string chap_user{};
  };

  struct Portal {
    io::Address address;
    std::shared_ptr<io::Listener> listener;
  };

  // Binds the portals, or throws std::system_error. Connections queue until start().
  Server(io::Loop& loop, Log& log, std::vector<io::Address> portals, std::vector<Target> targets,
         ChapAccounts discovery_chap);

  // Where the data of slow writes is to wait, rather than in the system's temporary folders.
  void park_in(std::string folder) {
    memory_.parking_folders.insert(memory_.parking_folders.begin(), std::move(folder));
  }
  // What discovery hands out from now on.
  void advertise(std::vector<io::Endpoint> portals) { directory_.advertised = std::move(portals); }

  void start();
  // Closes all connections, and ends once their commands have.
  Task<> stop();

  // Binds those that it does not have yet, or throws std::system_error. That changes nothing.
  std::vector<Portal> bind(const std::vector<io::Address>& addresses) const;
  // The next two are for a server that has started. They end the sessions that would not be let in now,
  // passwords aside, and the logins under way whose terms change. They return a sentence for each session
  // that ends, or is denied a LUN.
  std::vector<std::string> set_portals(std::vector<Portal> portals);
  // Afterwards only running commands use the units that are left out.
  std::vector<std::string> set_targets(std::vector<Target> targets, ChapAccounts discovery_chap);

  const Directory& directory() const { return directory_; }
  std::vector<SessionSummary> sessions() const;

 private:
  Task<> accept_from(std::shared_ptr<io::Listener> listener);
  void abort_logins_to(const Target* target);
  void review(Session& session, std::vector<std::string>& notes) const;
  bool make_room();
  void count_connections(size_t count);
  Task<> serve(io::Fd fd);
  Task<> enforce_limits();

  io::Loop& loop_;
  Log& log_;
  Directory directory_;
  CommandMemory memory_;
  std::vector<Portal> portals_;
  std::list<Target> removed_;  // for as long as they have sessions
  LinkedList<Connection> connections_;
  size_t connection_count_ = 0;
  bool turning_away_ = false;
  bool stopping_ = false;
  Gate gate_;
};

}  // namespace splaygate::iscsi
