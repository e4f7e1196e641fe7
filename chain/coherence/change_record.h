#pragma once

#include <array>
#include <bitset>
#include <optional>
#include <string>
#include <vector>

#include "base/extent.h"

namespace splaygate::chain {

// What a home stores of a volume's changes. docs/internals/state-files.md has the format.
struct ChangeRecord {
  static constexpr uint64_t kVersion = 1;
  static constexpr size_t kRegions = 1024;
  static constexpr size_t kMaxRuns = 256;
  // Each run of the home numbers its changes from a later multiple of this.
  static constexpr uint64_t kChangesPerRun = uint64_t{1} << 40;
  using Regions = std::bitset<kRegions>;

  // Nothing if it is damaged, or of a later version.
  static std::optional<ChangeRecord> parse(std::string_view text);
  std::string text() const;

  // The last region takes in all that a disk has grown by.
  size_t region_of(uint64_t offset) const { return std::min<uint64_t>(offset / region_bytes, kRegions - 1); }
  Regions regions_of(Extent range) const;
  Extent extent_of(size_t region) const;

  bool operator==(const ChangeRecord&) const = default;

  uint64_t series = 0;  // as the node's state has it
  uint64_t founded = 0;
  uint64_t generation = 0;
  uint64_t region_bytes = kMiB;
  uint64_t first_change = 0;      // of the last run
  std::vector<uint64_t> log_ids;  // of the latest runs
  Regions open;                   // may have been written since, or lose what was
  std::array<uint64_t, kRegions> last_change{};
};

}  // namespace splaygate::chain
