#pragma once

#include <map>
#include <string>
#include <vector>

#include "base/result.h"
#include "base/state_file.h"
#include "blockcache/journal/format.h"

namespace splaygate::journal {

// That a volume may have dirty data, and where.
struct Claim {
  static constexpr Sequence kNoDoubt = UINT64_MAX;

  uint64_t journal = 0;
  uint64_t stream = 0;
  uint64_t revision = 0;             // a table before this one is an older copy
  Sequence destaged = 0;             // stands in for the table's tail once the medium takes no more writes
  Sequence doubted_from = kNoDoubt;  // the medium failed before these records were synced
};

// What the state directory knows of the journal. It outlasts the medium.
struct DirtyVolumes {
  // The latest revision of that journal that was seen here. 0 if it was never ours.
  uint64_t revision_of(uint64_t journal_id) const;

  uint64_t journal = 0;  // 0 if nothing was ever saved
  uint64_t revision = 0;
  std::map<std::string, Claim> volumes;
};

std::string encode_claims(const DirtyVolumes& claims);
// For start-up: it blocks.
Result<DirtyVolumes> load_claims(const StateFile& file);

// The volumes that may have dirty data, without a look at any medium. For start-up: it blocks.
Result<std::vector<std::string>> claimed_volumes(const StateFile& file);

}  // namespace splaygate::journal
