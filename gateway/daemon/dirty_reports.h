#pragma once

#include "base/gate.h"
#include "chain/protocol/admin_messages.h"

namespace splaygate {

class VolumeStack;

// Keeps a volume's home informed of how far the origin is behind its owner's journal.
class DirtyReports : Immovable {
 public:
  struct Heard {
    chain::DirtyReport report;
    Duration ago{};
  };

  DirtyReports(VolumeStack& volume, Scheduler& scheduler)
      : volume_(volume), scheduler_(scheduler), stopped_(scheduler), gate_(scheduler) {}

  // At a node with a journal, which may be or become the owner.
  void start() { gate_.spawn(keep_reporting()); }
  Task<> stop();

  // At the home.
  void take(chain::DirtyReport report);
  // Empty unless this node is the home, and the present owner has reported to it.
  std::optional<Heard> last() const;
  // What is lost with the owner, for the operator.
  std::string describe() const;

 private:
  Task<> keep_reporting();

  VolumeStack& volume_;
  Scheduler& scheduler_;
  std::optional<chain::DirtyReport> last_;
  Time heard_at_{};
  bool stopping_ = false;
  Signal stopped_;
  Gate gate_;
};

}  // namespace splaygate
