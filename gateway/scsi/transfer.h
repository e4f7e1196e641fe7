#pragma once

#include "gateway/scsi/execution.h"
#include "gateway/scsi/sectors.h"

namespace splaygate::scsi {

// The fields that reads, writes and their kin have in common. `refusal` is set if they are not valid.
struct Transfer {
  static Transfer of(const Cdb& cdb, const DiskInfo& disk, uint64_t max_bytes = kMaxTransferBytes) {
    const bool has_flags = cdb_length(cdb) > 6;
    if (has_flags && cdb.get(kProtect) != 0) return {.range = {}, .refusal = sense::kInvalidField};
    const std::optional<Extent> range = Sectors::of(cdb).on(disk);
    if (!range) return {.range = {}, .refusal = sense::kOutOfRange};
    if (range->length > max_bytes) return {.range = {}, .refusal = sense::kInvalidField};
    return {.range = *range, .fua = has_flags && cdb.get(kFua)};
  }

  // Given less data than the CDB names, a command works on the whole sectors of that, and the residual tells.
  Slice data_given(const Execution& execution) const {
    const Slice& data = execution.command.data_out;
    const size_t bytes = round_down(execution.parameters(range.length).size(), execution.disk->sector_bytes);
    // A write can be kept until a flush, and must not keep a longer buffer with it.
    return bytes == data.size() ? data : Slice::copy_of(data.bytes().first(bytes));
  }

  Extent range;
  bool fua = false;
  std::optional<Sense> refusal{};
};

}  // namespace splaygate::scsi
