#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "base/extent.h"
#include "base/immovable.h"
#include "base/result.h"
#include "blockcache/prefetch/layout.h"
#include "tools/splaylayout/formats/disk.h"
#include "tools/splaylayout/formats/survey.h"
#include "tools/splaylayout/map/clock.h"

namespace splaygate::layout {

// Answers the questions of blockcache::Layout about one disk. It is for one thread, and its calls block on
// the disk. Its memory is bounded, whatever the disk holds.
class Advisor : Immovable {
 public:
  using Layout = blockcache::Layout;
  using Survey = std::function<std::vector<SurveyedRegion>(Disk&)>;

  static constexpr size_t kMapBytes = 128 * kMiB;

  // Reads nothing yet.
  explicit Advisor(Disk& disk) : Advisor(disk, survey) {}
  Advisor(Disk& disk, Survey survey, Clock clock = std::chrono::steady_clock::now,
          size_t map_bytes = kMapBytes);
  ~Advisor();

  Layout::Hints hints(const Layout::Question& question);
  // Reads nothing. The disk must give the new bytes from now on.
  void note_change(Extent range);
  std::vector<Layout::Region> regions();
  Result<Layout::Listing> list(const std::string& path, uint64_t cursor);
  // Maps for a millisecond or two. False if there is nothing to do, as before the first call of hints().
  bool work();

 private:
  class State;
  std::unique_ptr<State> state_;
};

}  // namespace splaygate::layout
