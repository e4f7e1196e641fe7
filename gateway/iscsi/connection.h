#pragma once

#include <optional>

#include "base/log.h"
#include "gateway/iscsi/session.h"

namespace splaygate::iscsi {

// One initiator's connection, from its login to its end.
class Connection : public Linked, Immovable {
 public:
  Connection(io::Loop& loop, Log& log, Directory& directory, CommandMemory& memory, io::Fd fd);

  Task<> run();

  // Ends the connection if the initiator has let a time limit pass.
  void enforce_limits();
  void abort() { channel_.abort(); }

 private:
  Task<std::optional<SessionTerms>> log_in();

  Log& log_;
  Directory& directory_;
  CommandMemory& memory_;

  Channel channel_;
  std::optional<Session> session_;
  Time accepted_;
  std::string who_;
};

}  // namespace splaygate::iscsi
