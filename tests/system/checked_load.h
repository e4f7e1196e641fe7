#pragma once

#include <functional>
#include <list>

#include "tests/support/history.h"
#include "tests/support/random.h"
#include "tests/system/initiator.h"

namespace splaygate::test {

// Seeded reads, writes, zeroings, discards and flushes of any alignment, from one libiscsi session for each
// LUN given. They overlap freely. Every command must succeed, and every read must agree with `history`.
class CheckedLoad : Immovable {
 public:
  struct Options {
    uint64_t seed = 1;
    unsigned depth = 32;
    uint64_t longest_bytes = 600 * kKiB;
    uint64_t long_percent = 2;
  };

  CheckedLoad(History& history, const std::vector<rig::Lun>& luns, Options options);

  // Returns once `count` more commands have ended. Others stay in flight.
  void run(uint64_t count);
  void run_until(const std::function<bool()>& done);
  // Lets all commands end.
  void drain();
  // Calls `killing`, which ends the sessions, and takes the answers that were on their way.
  void outlast(const std::function<void()>& killing);

  // How often a command was sent again, as initiators do when they are told that the LUNs have changed.
  uint64_t lun_changes_heard() const { return lun_changes_heard_; }

 private:
  struct Session {
    Session(const rig::Lun& lun, uint32_t sector_bytes, bool digest)
        : initiator(lun, {sector_bytes, digest}) {}
    Initiator initiator;
    unsigned in_flight = 0;
  };
  struct Command {
    CheckedLoad& load;
    Session& session;
    Extent range;
    uint64_t dice = 0;  // picks its kind
    std::optional<History::WriteId> write{};
    std::optional<History::Moment> read_began{};
    Data data{};
    bool ended = false;
  };

  static void on_end(iscsi_context* context, int status, void* task, void* command);
  void issue(Session& session);
  void send(Command& command);
  void service();

  History& history_;
  Options options_;
  Random random_;
  uint64_t ended_ = 0;
  uint64_t lun_changes_heard_ = 0;
  bool killed_ = false;
  std::list<Command> commands_;  // outlive the sessions, which call back as they go
  std::list<Session> sessions_;
};

}  // namespace splaygate::test
