#pragma once

#include "blockcache/tier/drive.h"
#include "blockcache/tier/format.h"
#include "blockcache/tier/generation.h"

namespace splaygate::tier {

// Counts the medium's revision up while that is written, in its header and then beside the generation. So a
// start can tell an older copy of the medium, whose blocks would be stale. One that is put back meanwhile
// fails the drive.
class Reviser : Immovable {
 public:
  static constexpr Duration kInterval = std::chrono::seconds(2);

  Reviser(Scheduler& scheduler, Drive& drive, Generation& generation, Layout layout)
      : drive_(drive), generation_(generation), layout_(layout), closed_(scheduler), gate_(scheduler) {}

  // Writes every copy of the header anew, with a revision after `found`.
  Task<> start(uint64_t found);
  // After the last write.
  Task<> close();

 private:
  Task<> run();
  Task<> revise();

  Drive& drive_;
  Generation& generation_;
  Layout layout_;
  Header header_;
  uint64_t writes_covered_ = 0;
  bool closing_ = false;
  Signal closed_;
  Gate gate_;
};

}  // namespace splaygate::tier
