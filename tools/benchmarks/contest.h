#pragma once

#include "tools/benchmarks/benchmarks.h"

namespace splaygate::bench {

// Several targets that take turns at each load. The first is ours, and ratios are of its rate to another's.
class Contest {
 public:
  struct Entrant {
    std::string name;
    rig::Lun lun;
  };
  // `seed` differs from call to call.
  using Load = std::function<rig::Measurement(const rig::Lun& lun, uint64_t seed)>;

  Contest(unsigned rounds, std::vector<Entrant> entrants);

  // Adds a row for each entrant, and returns the rounds with their median rates.
  std::vector<rig::Measurement> run(const std::string& name, const Load& load);
  std::string text() const { return table_.text(); }

 private:
  unsigned rounds_;
  std::vector<Entrant> entrants_;
  Table table_;
  uint64_t seed_ = 0;
};

}  // namespace splaygate::bench
