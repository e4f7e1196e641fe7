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

  // Takes back the memory that the initiator is sitting on, and ends the connection if it has let a time
  // limit pass. `others_wait` for memory.
  void enforce_limits(bool others_wait);
  void abort(std::string fault = {}) { channel_.abort(std::move(fault)); }

  bool starved() const { return memory_.starved(); }
  bool is_logging_in() const { return !session_ && channel_.open(); }
  // What a login has settled so far. Null before it has said what it wants, and once it is over.
  const SessionTerms* login() const {
    return login_ != nullptr && !login_->terms().initiator.empty() ? &login_->terms() : nullptr;
  }
  io::Address portal() const { return channel_.local(); }

 private:
  Task<std::optional<SessionTerms>> log_in(Login& login);

  Log& log_;
  Directory& directory_;
  SessionMemory memory_;  // outlasts the grants that the channel holds

  Channel channel_;
  const Login* login_ = nullptr;
  std::optional<Session> session_;
  Time accepted_;
  std::string who_;
};

}  // namespace splaygate::iscsi
