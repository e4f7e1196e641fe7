#pragma once

// Where the parts of a concatenation lie, and whether the disks at hand still fit there.

#include <span>
#include <string>
#include <vector>

#include "base/block/device.h"
#include "base/result.h"

namespace splaygate::origin {

struct PartPlacement {
  DiskIdentity identity{};
  uint64_t bytes = 0;    // 0 for the last part, whose size moves nothing
  bool vouched = false;  // the operator has said that a look-alike in another volume is another disk
  TargetLun target_lun = 0;

  friend bool operator==(const PartPlacement&, const PartPlacement&) = default;
};
using Layout = std::vector<PartPlacement>;

// As docs/internals/state-files.md describes it.
std::string layout_text(const Layout& layout);
Result<Layout> parse_layout(std::string_view text);

// A part as it is found.
struct PartReport {
  DiskInfo disk{};
  std::string location{};
  uint64_t configured_bytes = 0;  // 0: none
  bool replaces = false;          // the operator has accepted it in the place of another disk
  std::string look_alike_in{};    // the name of another volume
};

struct Proposal {
  struct Objection {
    size_t part = 0;
    std::string text;
    bool can_be_accepted = false;
  };

  Layout layout;
  DiskInfo disk;  // the whole, in that layout
  std::optional<Objection> objection;
};

// The layout that keeps most of `recorded`, which is empty for a new volume. Without an objection, every byte
// of the volume is where it was. A part that has grown keeps its size, unless it is the last.
Proposal propose(const Layout& recorded, std::span<const PartReport> parts);

}  // namespace splaygate::origin
